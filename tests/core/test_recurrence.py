"""The proof that boxes return, on loops whose worst case is known."""

import casadi as ca
import numpy as np
import pytest
from verdicts import at, bound

from plantguard.trusted.binding.library import core_library, pointer_to
from plantguard.trusted.binding.records import LoopProblem
from plantguard.trusted.symbolic.functions import function

Z, V = ca.SX.sym("z"), ca.SX.sym("v")


def steps(box, step=Z / 2, push=0.0, noise=0.0, most=9.0, on_input=1):
    """The set is z <= 1."""
    loop = LoopProblem(
        n=1,
        limit_count=1,
        most_steps=8,
        disturbance=np.array([push]),
        noise=np.array([noise]),
        step=function([Z], [ca.vertcat(step, on_input)]),
        inside=function([Z, V], [ca.vertcat(most - Z, 1 - Z - V)]),
    )
    binding, library, found = bound(loop), core_library(), np.zeros(1, np.intc)
    memory, corners = np.zeros(library.pg_loop_size(binding) // 8), np.array(box, dtype=float)
    library.pg_prove_returns(binding, *at(memory), 1, pointer_to(corners), pointer_to(found))
    return int(found[0])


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
