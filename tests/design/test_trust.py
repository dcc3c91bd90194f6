"""The untrusted design can choose among proofs, but cannot claim one."""

import re
from pathlib import Path

import pytest

import plantguard as pg
from plantguard.trusted.problem.plant import Prepared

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
