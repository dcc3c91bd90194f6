"""A plant that cannot rest: a fixed-wing aircraft in a square fence."""

import pickle
from functools import cache

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference_errors import drive_uncertain, random_corners
from reference_plants import hostile

import plantguard as pg

SPEED, TURN, FENCE, DT = 20, 0.5, 200, 0.1
RADIUS = SPEED / TURN
GUST = np.array([0.1 * SPEED * DT, 0.1 * SPEED * DT, 0])  # A tenth of the airspeed, on each axis.
NOISE = np.array([0.5, 0.5, 0.01])
ERRORS = {
    "exact": None,
    "wind": pg.Uncertainty(GUST + [1e-6, 1e-6, 0]),  # noqa: RUF005 - they are arrays.
    "wind, noise and delay": pg.Uncertainty(GUST + [1e-6, 1e-6, 0], NOISE, 2),  # noqa: RUF005
}
pytestmark = pytest.mark.xdist_group("aircraft")


def aircraft():
    return pg.Plant.from_ode(
        lambda x, u: [SPEED * ca.cos(x[2]), SPEED * ca.sin(x[2]), u[0]],
        *(DT, ([-FENCE, -FENCE, -np.pi], [FENCE, FENCE, np.pi]), (-TURN, TURN)),
        state_names=["east", "north", "heading"],
        angles=["heading"],
    )


def circle_fits(x):
    centre = ca.vertcat(x[0] - RADIUS * ca.sin(x[2]), x[1] + RADIUS * ca.cos(x[2]))
    return [FENCE - RADIUS - centre, FENCE - RADIUS + centre]


LOITER = pg.TerminalSet(circle_fits, lambda x: [TURN])


def fly(x, u):
    """Along an arc, exactly."""
    turned = DT * u[0]
    chord = SPEED * DT * np.sinc(turned / 2 / np.pi) * np.exp(1j * (x[2] + turned / 2))
    return x + np.array([chord.real, chord.imag, turned])


@cache
def guard_for(name):
    return pg.SafetyFilter(aircraft(), terminal=LOITER, uncertainty=ERRORS[name])


def flown(name, start, command, steps, wind):
    guard, errors, signs = guard_for(name), ERRORS[name], random_corners(0, 3)
    guard.reset()
    path, decisions = drive_uncertain(
        *(guard, start, command, steps, fly),
        rest=[0],
        delay=errors.delay if errors else 0,
        disturb=errors and (lambda x, u: GUST * wind(x)),
        sense=(lambda x: NOISE * signs()) if errors and errors.delay else None,
    )
    assert guard.terminal.proved
    assert errors is None or guard.tube.proved
    assert all(decision.certified and not decision.surprised for decision in decisions)
    assert np.abs(path[:, :2]).max() <= FENCE
    return path, decisions


@pytest.mark.parametrize("name", [*lengths("wind", "wind, noise and delay"), "exact"])
@pytest.mark.parametrize("steps", lengths(1200, 20_000))
@pytest.mark.slow
def test_it_holds_its_fence_and_flies_right_up_to_it(name, steps):
    for wind in (np.sign, random_corners(1, 3)):
        path, _ = flown(name, [0, 0, 0], hostile(1, [-TURN], [TURN], [None]), steps, wind)
        assert np.abs(path[:, :2]).max() > 0.97 * FENCE


@pytest.mark.parametrize("name", [*lengths("wind", "wind, noise and delay"), "exact"])
@pytest.mark.slow
def test_with_no_more_commands_the_backup_lasts_for_ever(name):
    for silence in (60, 75, 90, 300):
        silent = lambda k, x, last=silence: [0] if k < last else None  # noqa: E731
        _, decisions = flown(name, [0, 50, 0.7], silent, 1200, np.sign)
        assert decisions[-1].status == "backup"
    twin, x = pickle.loads(pickle.dumps(guard_for(name))), decisions[-1].plan.states[1]
    assert twin.filter(x, None) == guard_for(name).filter(x, None)


@pytest.mark.parametrize("delay", [1, 3])
def test_the_terminal_policy_acts_on_where_the_inputs_on_their_way_lead(delay):
    """The aircraft's policy is a constant, so this takes a carriage beside a turning wheel."""

    def step(x, u):
        return [x[0] + u[0], x[1] + 0.5]

    plant = pg.Plant(step, 0.1, ([-1, -np.pi], [1, np.pi]), (-3, 3), angles=[1])
    own = pg.TerminalSet(lambda x: [0.5 - x[0], 0.5 + x[0]], lambda x: [-x[0] / 2])
    guard = pg.SafetyFilter(plant, 3, own, pg.Uncertainty([1e-3, 0], 1e-4, delay))
    path, decisions = drive_uncertain(
        *(guard, [0, 0], lambda k, x: [0.08] if k < 5 else None, 20),
        lambda x, u: np.array(step(x, u)),
        rest=[0],
        delay=delay,
    )
    assert [decision.status for decision in decisions] == ["passed"] * 5 + ["backup"] * 15
    sent, reached = np.array([decision.u[0] for decision in decisions]), path[delay:, 0]
    assert abs(reached[9]) > 1e-3
    assert sent[9 : len(reached)] == pytest.approx(-reached[9:20] / 2, abs=1e-9)


def test_a_survey_of_the_field_passes():
    def survey(k, x):
        wanted = np.arctan2(x[1], x[0]) + np.pi / 2 + np.arctan((np.hypot(*x[:2]) - 120) / 40)
        return np.clip([np.angle(np.exp(1j * (wanted - x[2]))) + SPEED / 120], -TURN, TURN)

    _, decisions = flown("wind", [120, 0, np.pi / 2], survey, 800, lambda x: np.array([1, -1, 0]))
    assert np.mean([decision.status == "passed" for decision in decisions]) > 0.95


def test_a_policy_that_flies_out_is_refused():
    straight = pg.TerminalSet(circle_fits, lambda x: [0])
    with pytest.raises(pg.OptionError, match=r"the policy breaks (east|north) .= -?200 after"):
        pg.SafetyFilter(aircraft(), terminal=straight)


@pytest.mark.slow
def test_a_storm_is_refused():
    with pytest.raises(pg.OptionError, match="too large for this terminal set"):
        pg.SafetyFilter(aircraft(), terminal=LOITER, uncertainty=pg.Uncertainty(8 * GUST))
