"""The proof that boxes return, on loops whose worst case is known."""

import casadi as ca
import numpy as np
import pytest

from plantguard.design.record import LoopDesign
from plantguard.model.kernel import function
from plantguard.runtime.probe import CoreProbe

Z, V = ca.SX.sym("z"), ca.SX.sym("v")


def steps(box, step=Z / 2, push=0.0, noise=0.0, most=9.0, on_input=1):
    """The set is z <= 1."""
    loop = LoopDesign(
        *(1, 1, 8, np.array([push]), np.array([noise])),
        function([Z], [ca.vertcat(step, on_input)]),
        function([Z, V], [ca.vertcat(most - Z, 1 - Z - V)]),
    )
    return int(CoreProbe().returns(loop)(np.array(box, dtype=float))[0])


@pytest.mark.parametrize(
    ("box", "changes", "expected"),
    [
        ([0, 1.9], {}, 1),
        ([0, 2.1], {}, 2),
        ([0, 1.9], {"push": 0.1}, 2),
        ([0, 1.9], {"noise": 0.1}, 2),
        ([0, 1.9], {"push": 0.6}, -8),
        ([0, 2.1], {"most": 1.04}, -1),
        ([0, 2.1], {"on_input": 2 - Z}, -1),
        ([-1.01, 1.01], {"step": Z**2, "most": 1.01}, -1),
        ([-1, 1], {"step": ca.sqrt(Z)}, -1),
        ([0, np.inf], {}, -1),
    ],
)
def test_a_box_returns_only_once_all_of_it_has(box, changes, expected):
    assert steps(box, **changes) == expected
