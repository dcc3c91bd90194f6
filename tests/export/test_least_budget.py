"""What the smallest budget must still do."""

import numpy as np
import pytest
from exported import Exported
from reference_firmware import CASES

# At each, a push that topples the pole has a plan that holds in the model, but whose tube fails.
NARROW = [
    [-0.92, 1.161, -0.09, -1.023],
    [-0.982, 1.365, -0.105, -0.911],
    [-0.915, -1.054, 0.096, 0.937],
    [1.935, -1.412, 0.136, 0.694],
]


@pytest.mark.slow
def test_an_attackers_command_cannot_use_up_the_proof_of_a_new_backup(tmp_path):
    statuses = []
    with Exported(CASES["uncertain cart-pole"].guard(), tmp_path) as guard:
        for x in NARROW:
            guard.reset(budget=1)
            assert guard.filter(np.zeros(4), [0]).status == "passed"
            # After this jump, the stored plan is no backup.
            statuses.append(guard.filter(x, [-10 * np.sign(x[2])]).status)
    assert statuses == ["backup"] * len(NARROW)
