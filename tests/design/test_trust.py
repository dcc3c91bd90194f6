"""The untrusted design can choose among proofs, but cannot claim one."""

import re
from pathlib import Path

import numpy as np
import pytest

import plantguard as pg
from plantguard.model.plant import plant_model
from plantguard.trusted.problem.plant import Prepared
from plantguard.trusted.problem.whole import WholePlant
from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.terminal.creep import creeping_radius
from plantguard.trusted.terminal.polytope import invariant_polytope

SOURCE = Path(pg.__file__).parent
CLAIMS = re.compile(r"\b(Ending|(Terminal|Plant|Fleet|Onboard|Actuator)?Problem|ErrorRecord)\(")


def test_only_trusted_code_makes_a_part_of_the_problem():
    makers = [path for path in SOURCE.rglob("*.py") if CLAIMS.search(path.read_text("utf-8"))]
    assert {path.relative_to(SOURCE).parts[0] for path in makers} == {"trusted"}


def test_an_ending_that_was_proved_for_one_plant_serves_no_other(monkeypatch):
    made, problem = [], Prepared.problem

    def noting(self, model, ending, *arguments, **options):
        made.append((self, model, ending))
        return problem(self, model, ending, *arguments, **options)

    monkeypatch.setattr(Prepared, "problem", noting)
    for wall in (1, 2):
        pg.SafetyFilter(
            pg.Plant.linear(
                [[1, 0.1], [0, 1]], [[0], [0.1]], 0.1, ([-wall, -1], [wall, 1]), ([-1], [1])
            )
        )
    (narrow, model, _), (wide, other_model, other_ending) = made[0], made[-1]
    assert problem(wide, other_model, other_ending).plant
    with pytest.raises(AssertionError, match="made for another plant"):
        problem(narrow, model, other_ending)


def whole(step, size, bounds):
    return WholePlant(
        plant_model(pg.Plant(step, 1, bounds, (-1, 1))), size, np.ones(1), np.zeros(0)
    )


@pytest.mark.parametrize(("size", "is_proved"), [(1, True), (1e9, False)])
def test_a_huge_scale_cannot_hide_a_limit_from_the_proof_of_a_polytope(size, is_proved):
    model = whole(lambda x, u: x + u, np.array([size]), (-1, 1))
    found = invariant_polytope(model, np.array([[-0.5 * size]]), np.zeros((0, 1)), [])
    assert bool(found) == is_proved


@pytest.mark.parametrize("size", [1, 1e14])
def test_a_huge_scale_cannot_make_a_real_speed_count_as_rest(size):
    model = whole(
        lambda x, u: [x[0] + x[1], 0.5 * x[1] + u[0]], np.full(2, size), ([-1, -1], [1, 1])
    )
    x, _ = model.symbols()
    assert 1e-17 < creeping_radius(model, function([x], [0 * x[0]]))[1] < 1e-14
