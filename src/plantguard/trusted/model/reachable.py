"""Where a linear plant can be when a filter starts, if its past kept to its bounds.

A stable plant's state is the sum of its responses to all earlier inputs and disturbances. Any other
plant's follows from its last few outputs, inputs and disturbances.
"""

import numpy as np

from plantguard.trusted.arrays import Array

_LONGEST, _FADED, _SPARE = 100_000, 1e-12, 0.01


@np.errstate(all="ignore")
def reachable(
    a: Array, b: Array, c: Array, d: Array, inputs: Array, outputs: Array
) -> tuple[Array, Array]:
    """Bounds on the state, and a matrix from the disturbance to how much that widens them."""
    n, m = b.shape
    both = np.hstack([b, np.eye(n)])
    if (slowest := np.abs(np.linalg.eigvals(a)).max()) ** _LONGEST < _FADED:
        responses, found = [both], np.zeros((2, n))
        for _ in range(4 * n + int(np.log(_FADED) / np.log(max(slowest, 0.1)))):
            responses.append(a @ responses[-1])
        effects = np.hstack(responses)
    else:
        powers = [np.linalg.matrix_power(a, k) for k in range(n + 1)]
        late = powers[n] @ np.linalg.pinv(np.vstack([c @ each for each in powers[1:]]))
        forced, through = np.zeros((n, n * (m + n))), []
        for choice in np.split(np.eye(n * (m + n)), n):
            forced = a @ forced + both @ choice
            through.append(c @ forced + d @ choice[:m])
        found, effects = _image(late, np.tile(outputs, n)), forced - late @ np.vstack(through)
    by_input, by_push = np.split(effects.reshape(n, -1, m + n), [m], axis=2)
    found += _image(by_input.reshape(n, -1), np.tile(inputs, by_input.shape[1]))
    spare = _SPARE * np.outer([-1, 1], np.ptp(found, axis=0))
    return found + spare, (1 + _SPARE) * np.abs(by_push).sum(axis=1)


def _image(matrix: Array, box: Array) -> Array:
    ends = np.where(matrix == 0, 0, matrix * box[:, None, :])
    return np.array([ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)])
