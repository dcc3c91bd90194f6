"""A budget bounds the work of every call, and costs no safety."""

import copy
import pickle

import numpy as np
import pytest
from reference_errors import drive_uncertain, random_corners
from reference_firmware import CASES, NOISE, PUSH, ROBOTS
from reference_plants import cart, cart_step

import plantguard as pg
from plantguard.filter import runtime_of

ERRORS = pg.Uncertainty(PUSH, NOISE)
GUARDS = {
    "uncertain cart-pole": lambda b: pg.SafetyFilter(
        pg.plants.cart_pole(), 30, None, ERRORS, budget=b
    ),
    "exact cart-pole": lambda b: pg.SafetyFilter(pg.plants.cart_pole(), 40, budget=b),
    "onboard robot": lambda b: pg.OnboardFilter(ROBOTS, budget=b),
}


class Counted:
    def __init__(self, guard):
        self.guard, self.rounds = guard, []

    def filter(self, *arguments):
        decision = self.guard.filter(*arguments)
        self.rounds.append(runtime_of(self.guard).core.work().whole)
        return decision


@pytest.mark.parametrize(
    ("name", "budget"),
    [(name, budget) for name in GUARDS for budget in (1, 40)]
    + [("uncertain cart-pole", 0.1), ("uncertain cart-pole", 0.5)],
)
@pytest.mark.quick_cases(3)
def test_no_call_exceeds_the_budget_under_attack_or_after_jumps(name, budget):
    case, counted, rng = CASES[name], Counted(GUARDS[name](budget)), np.random.default_rng(0)
    proof = runtime_of(counted.guard).design.hints.proof_rounds
    most = np.ceil(proof * min(budget, 1)) + max(budget - 1, 0)
    room, statuses, _ = case.attack(counted, 300)
    assert -1e-12 <= room < (0.01 if budget >= 1 else 0.19)
    first = next(k for k, status in enumerate(statuses) if status != "recovering")
    assert first <= (0 if budget >= 1 else 4 / budget)
    assert "recovering" not in statuses[first:]
    for _ in range(60):
        case.jump(counted, rng)
    assert max(counted.rounds) <= most
    assert max(counted.rounds) == most or name != "uncertain cart-pole"


def test_without_a_budget_a_jump_takes_far_more():
    counted, rng = Counted(GUARDS["exact cart-pole"](None)), np.random.default_rng(0)
    for _ in range(30):
        CASES["exact cart-pole"].jump(counted, rng)
    assert (
        max(counted.rounds)
        > 10 * runtime_of(GUARDS["exact cart-pole"](1)).design.hints.proof_rounds
    )


def sway(guard, steps, delay=0, between=lambda k: None):
    push, noise, signs = np.array([0, 2e-3]), np.array([1e-3, 2e-3]), random_corners(0, 2)

    def command(k, x):
        between(k)
        return [6 * (0.5 * np.sin(k / 50) - x[0]) - 4 * x[1]]

    path, decisions = drive_uncertain(
        *(guard, np.zeros(2), command, steps, cart_step),
        rest=np.zeros(1),
        delay=delay,
        disturb=lambda x, u: push * signs(),
        sense=lambda x: noise * signs(),
    )
    return path, decisions


def swaying_cart(delay=0, **options):
    errors = pg.Uncertainty([0, 2e-3], [1e-3, 2e-3], delay)
    return pg.SafetyFilter(cart(), uncertainty=errors, **options)


@pytest.mark.parametrize(
    ("options", "delay", "share"),
    [
        ({"budget": 1}, 0, 1),
        ({"budget": 0.3}, 0, 0.9),
        ({"budget": 0.6}, 2, 0.85),
        ({"budget": 0.3, "compact": True}, 0, 0.85),
    ],
)
@pytest.mark.quick_cases(1)
def test_an_ordinary_task_passes_under_a_small_budget(options, delay, share):
    path, decisions = sway(swaying_cart(delay, **options), 400, delay)
    assert np.mean([each.status == "passed" for each in decisions]) >= share
    assert {each.proof for each in decisions[12:]} == {"forever"}
    assert np.ptp(path[:, 0]) > 0.85


def test_while_the_first_proof_is_under_way_the_reason_says_so_and_no_command_counts():
    decision = swaying_cart(budget=0.2).filter([0, 0], [1])
    assert (decision.status, decision.reason) == ("recovering", "no plan could be proved in time")
    assert abs(decision.u[0]) < 1e-9


def test_the_same_calls_give_the_same_results_whatever_is_asked_in_between():
    guard = swaying_cart(budget=0.2)
    twin = pickle.loads(pickle.dumps(guard))
    _, plain = sway(guard, 60)
    _, asked = sway(twin, 60, between=lambda k: twin.can_certify([0.1, 0]))
    assert [each.u[0] for each in plain] == [each.u[0] for each in asked]
    last = copy.deepcopy(guard)
    assert all(guard.filter(None, [0]).u == last.filter(None, [0]).u for _ in range(20))


@pytest.mark.parametrize("budget", [0, -1, 0.01, 2.5, np.nan, np.inf, 1e12, "10"])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(pg.OptionError, match="budget must be"):
        pg.SafetyFilter(cart(), budget=budget)


@pytest.mark.parametrize(
    ("system", "errors", "cause"),
    [
        (cart(), None, "without an Uncertainty"),
        (cart(), pg.Uncertainty(1e-4, dropouts=1), "with dropouts"),
        (ROBOTS, None, "for a fleet"),
    ],
)
@pytest.mark.quick_cases(1)
def test_where_no_proof_can_pause_the_advice_works(system, errors, cause):
    with pytest.raises(pg.OptionError, match=f"{cause}. Use a budget of 1 or more"):
        pg.SafetyFilter(system, uncertainty=errors, budget=0.5)
    assert "Budget: a call takes at most" in str(
        pg.SafetyFilter(system, None, None, errors, budget=1)
    )
