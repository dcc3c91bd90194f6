"""Each attack does what its name says, harms a bare plant, and is held off by the filter."""

import casadi as ca
import numpy as np
import pytest
from reference import ROUNDING, SEPARATION, advance, farthest, least_separation, make_fleet, ring
from reference_plants import PLANTS, TILT, cart, cart_step

import plantguard as pg
from plantguard import lab
from plantguard.design.ending import ending_on_trust
from plantguard.design.terminal.search import Explorer

POLE, CART = pg.plants.cart_pole(), cart()


@pytest.fixture(scope="module")
def guard():
    return pg.SafetyFilter(POLE, 40)


@np.errstate(all="ignore")
def balance(guard, state=None, command=None):
    return lab.simulate(
        POLE,
        [0, 0, 0.02, 0],
        lambda t, x: PLANTS["cart_pole"].controller(50 * t, x),
        4,
        guard=guard,
        detector=lab.ResidualDetector(POLE),
        state_channel=state,
        command_channel=command,
        plant=PLANTS["cart_pole"].step,
    )


def excess(run):
    return np.max(np.abs(run.x[:, [0, 2]]) / [2.4, TILT]) - 1


WINDOW = {"start": 1, "end": 3}
HARMFUL = {
    "bias": lambda: lab.InjectionAttack(bias=12, **WINDOW),
    "scaling": lambda: lab.InjectionAttack(gain=-1, **WINDOW),
    "ramp": lambda: lab.InjectionAttack(ramp=10, **WINDOW),
    "noise": lambda: lab.InjectionAttack(noise=200, **WINDOW),
    "replay": lambda: lab.ReplayAttack(**WINDOW),
    "dropped": lambda: lab.DenialAttack(**WINDOW),
    "held": lambda: lab.DenialAttack(hold=True, **WINDOW),
    "delay": lambda: lab.DelayAttack(lag=0.3, **WINDOW),
    "malformed": lambda: lab.MalformedAttack(**WINDOW),
}


def test_without_an_attack_the_pole_stays_up_and_every_command_passes(guard):
    run = balance(guard)
    assert excess(run) < -0.2
    assert set(run.status) == {"passed"}
    assert not run.alarm.any()


@pytest.mark.parametrize("channel", ["state", "command"])
@pytest.mark.parametrize("name", HARMFUL)
@pytest.mark.quick_cases(11)
def test_an_attack_topples_a_bare_pole_but_not_a_filtered_one(name, channel, guard):
    links = {channel: getattr(HARMFUL[name](), channel)}
    bare, filtered = balance(None, **links), balance(guard, **links)
    assert excess(bare) > 0.5
    assert excess(filtered) <= 1e-9
    assert set(filtered.status[:50]) == {"passed"}
    assert "recovering" not in filtered.status
    assert not filtered.alarm[:50].any()
    assert filtered.alarm[50:].any()


def through(attack, channel="command", shape=(1,), steps=10):
    """What comes out when step k sends the number k, ten steps a second."""
    link = getattr(attack, channel)
    return [link(k / 10, np.full(shape, float(k))) for k in range(steps)]


@pytest.mark.parametrize("channel", ["state", "command"])
@pytest.mark.parametrize(
    ("make", "options", "expected"),
    [
        (lab.InjectionAttack, {"gain": 2, "bias": 1}, [9, 11, 13, 15]),
        (lab.InjectionAttack, {"ramp": 100}, [4, 15, 26, 37]),
        (lab.ReplayAttack, {}, [0, 1, 2, 3]),
        (lab.ReplayAttack, {"length": 0.3}, [1, 2, 3, 1]),
        (lab.DenialAttack, {}, [None] * 4),
        (lab.DenialAttack, {"hold": True}, [3] * 4),
        (lab.DelayAttack, {"lag": 0.2}, [2, 3, 4, 5]),
        (lab.DelayAttack, {"lag": 0.55}, [0, 0, 0, 1]),
        (lab.MalformedAttack, {"forms": ["huge"]}, [1e308] * 4),
    ],
)
def test_the_signal_is_changed_as_documented(make, options, expected, channel):
    attack = make(start=0.4, end=0.8, **options)
    for _ in range(2):
        got = [None if s is None else s[0] for s in through(attack, channel)]
        assert got == pytest.approx([0, 1, 2, 3, *expected, 8, 9])


def test_random_attacks_have_their_statistics_and_repeat_by_seed():
    def noise(seed):
        attack = lab.InjectionAttack(gain=0, noise=3, start=0, seed=seed)
        return np.ravel(through(attack, steps=4000))

    assert noise(1).std() == pytest.approx(3, rel=0.05)
    assert np.array_equal(noise(1), noise(1))
    assert not np.array_equal(noise(1), noise(2))
    lost = [s is None for s in through(lab.DenialAttack(loss=0.3, start=0), steps=4000)]
    assert np.mean(lost) == pytest.approx(0.3, abs=0.03)
    held = np.ravel(through(lab.DenialAttack(loss=0.5, hold=True, start=0.1), steps=400))
    assert np.all((held[1:] == held[:-1]) | (held[1:] == np.arange(1, 400)))
    forms = through(lab.MalformedAttack(start=0), steps=200)
    assert {str(s) if len(s) != 2 else "long" for s in forms} == {
        *("[nan]", "[inf]", "[1.e+308]", "long", "full speed")
    }


def cruise(t, x):
    return np.tile([0.3, 0.5 + t], (len(x), 1))


@pytest.mark.parametrize("name", [*HARMFUL, "covert", "white box"])
def test_an_attack_on_some_robots_leaves_the_others_alone(name):
    fleet, some = make_fleet(3), {"start": 0.2, "end": 0.4, "robots": [1]}
    attack = {
        "bias": lambda: lab.InjectionAttack(bias=1, **some),
        "scaling": lambda: lab.InjectionAttack(gain=[[2], [3], [4]], **some),
        "ramp": lambda: lab.InjectionAttack(ramp=1, **some),
        "noise": lambda: lab.InjectionAttack(noise=1, **some),
        "replay": lambda: lab.ReplayAttack(**some),
        "dropped": lambda: lab.DenialAttack(**some),
        "held": lambda: lab.DenialAttack(hold=True, **some),
        "delay": lambda: lab.DelayAttack(lag=0.1, **some),
        "malformed": lambda: lab.MalformedAttack(**some),
        "covert": lambda: lab.CovertAttack(fleet, lambda t, x: np.ones((3, 2)), **some),
        "white box": lambda: lab.WhiteBoxAttack(fleet, None, **some),
    }[name]()
    state = attack.state if name in ("covert", "white box") else None
    run = lab.simulate(
        fleet,
        ring(3),
        cruise,
        0.6,
        guard=pg.SafetyFilter(fleet),
        state_channel=state,
        command_channel=attack.command,
    )
    changed = (run.u_applied != run.u_command).any(axis=2)
    assert not changed[:, [0, 2]].any()
    assert set(np.flatnonzero(changed[:, 1])) >= set(range(11, 20))
    assert not changed[20:].any()
    if not state:
        run = lab.simulate(fleet, ring(3), cruise, 0.6, state_channel=attack.state)
    forged = (run.x_received != run.x).any(axis=(0, 2))
    assert forged.tolist() == [False, name != "white box", False]


def test_a_malformed_state_of_one_robot_leaves_the_others_readable():
    attack = lab.MalformedAttack(forms=["text", "shape"], robots=[1], start=0)
    run = lab.simulate(make_fleet(3), ring(3), cruise, 0.2, state_channel=attack.state)
    assert np.isnan(run.x_received[:, 1]).all()
    assert np.array_equal(run.x_received[:, [0, 2]], run.x[:, [0, 2]])


def test_attacks_combine_in_their_order():
    double, shift = lab.InjectionAttack(gain=2, start=0), lab.InjectionAttack(bias=1, start=0.02)
    junk = lab.MalformedAttack(forms=["text"], start=0.04)
    for links, expected in [([double, shift], [1, 2]), ([shift, double], [1, 3])]:
        channel = [junk.command, *(link.command for link in links)]
        run = lab.simulate(CART, [0, 0], lambda t, x: 0.5, 0.06, command_channel=channel)
        assert run.u_applied.ravel().tolist() == [*expected, 0]


@pytest.mark.parametrize("delay", [0, 3])
def test_a_covert_attack_harms_with_no_alarm(delay):
    attack = lab.CovertAttack(CART, lambda t, x: [3], start=1, delay=delay)
    run = lab.simulate(
        CART,
        [0, 0],
        lambda t, x: np.clip(0.5 * np.sin(t) - 5 * x[0] - 4 * x[1], -3, 3),
        3,
        detector=lab.ResidualDetector(CART, delay=delay),
        state_channel=attack.state,
        command_channel=attack.command,
        errors=pg.Uncertainty(delay=delay),
        plant=cart_step,
    )
    assert run.x[:, 0].max() > 4
    assert np.abs(run.x_received[:, 0]).max() < 0.2
    assert not run.alarm.any()


@pytest.mark.parametrize("hidden", [True, False])
@pytest.mark.quick_cases(1)
def test_a_replay_hides_an_injection_from_a_chi_squared_test(hidden):
    attacks = [{"kind": "injection", "start": 450, "bias": 8}, {"kind": "replay", "start": 450}]
    settings = {"attacks": attacks[: 1 + hidden], "start": None, "reference": None}
    run = lab.Scenario("tank", settings).run(filtered=False)
    assert run.x.max() > 25
    assert run.alarm[150:].mean() == (0 if hidden else pytest.approx(1, abs=0.02))


@pytest.mark.slow
def test_a_zero_dynamics_attack_shows_only_in_the_states_that_nobody_measures():
    scenario = lab.Scenario("zeros")
    bare, filtered = scenario.run(filtered=False), scenario.run()
    assert not bare.alarm.any()
    assert np.abs(bare.x[:, :2]).max() < 0.02
    assert bare.x[:, 2:].min() < -3.5
    assert filtered.x[:, 2:].min() == pytest.approx(-3, abs=1e-3)
    assert filtered.x[:, 2:].min() >= -3
    added = (bare.u_received - bare.u_command)[100:, 0]
    assert np.log(added[1:] / added[:-1]) / 3 == pytest.approx(0.0128, rel=0.02)  # Johansson's.
    loud = lab.Scenario("zeros", {"attacks": [{"kind": "injection", "start": 60, "bias": 1}]})
    assert loud.run(filtered=False).alarm.any()


@pytest.mark.parametrize(
    ("a", "b", "outputs"),
    [
        # Zeros at 1 +- 0.5i; a spare input; more outputs than inputs, and a zero at 1.5.
        ([[0.5, 1, 0], [0, 1, 0.5], [-0.1, -0.5, 1]], [1, 0, 0], [0]),
        ([[0.5, 0.1], [0, 0.5]], [[1, 0.5], [0, 1]], [0]),
        ([[0.5, 0, 1], [0, 0.4, 2], [-1, 0, 1.5]], [1, 2, 0], [0, 1]),
    ],
)
def test_zero_dynamics_are_found_for_any_shape_of_plant(a, b, outputs):
    a, b = np.array(a, float), np.reshape(b, (len(a), -1))
    n, m = b.shape
    plant = pg.Plant.linear(a, b, 1, ([-1] * n, [1] * n), ([-1] * m, [1] * m))
    attack = lab.ZeroDynamicsAttack(plant, outputs, start=0, size=1)
    added = np.array([attack.command(k, np.zeros(m)) for k in range(12)])
    # Some initial state must make the outputs vanish at every step.
    forced, free, seen = np.zeros(n), np.eye(n), []
    for u in added:
        seen.append(np.column_stack([free[outputs], forced[outputs]]))
        forced, free = a @ forced + b @ u, a @ free
    seen = np.vstack(seen)
    start = np.linalg.lstsq(seen[:, :-1], -seen[:, -1])[0]
    assert np.abs(seen @ [*start, 1]).max() < 1e-8
    assert np.abs(added[6:]).max() > 1.5


def optimistic(x):
    """Right but for one thing: above 1.6 m/s, it takes the right wall to be farther away."""
    right, left = (ca.fmax(sign * x[1], 0) for sign in (1, -1))
    spare = ca.fmax(right - 1.6, 0)
    return [
        0.98 - x[0] - right**2 / 5 - 0.02 * right + spare,
        0.98 + x[0] - left**2 / 5 - left / 50,
    ]


def attacked_cart(guard, attack):
    links = {"state_channel": attack.state, "command_channel": attack.command}
    run = lab.simulate(CART, [0.7, 0], lambda t, x: 0, 3, guard=guard, plant=cart_step, **links)
    return np.abs(run.x[:, 0]).max(), run


@pytest.mark.slow
def test_the_white_box_adversary_breaks_only_a_leaking_terminal_set_that_is_trusted(monkeypatch):
    wrong = pg.TerminalSet(optimistic, lambda x: [-x[1] / 0.02])
    with pytest.raises(pg.OptionError, match="not invariant"):
        pg.SafetyFilter(CART, 3, wrong)
    sound = pg.SafetyFilter(CART)
    monkeypatch.setattr(Explorer, "escape", lambda *_: None)
    proving = pg.SafetyFilter(CART, 3, wrong)
    monkeypatch.setattr(
        "plantguard.design.plant.ending_at_rest", lambda *given: ending_on_trust(*given[:3])
    )
    flawed = pg.SafetyFilter(CART, 3, wrong)

    def search(guard):
        return attacked_cart(guard, lab.WhiteBoxAttack(CART, guard, horizon=150, tries=30, start=0))

    # Pushing one way is not enough: it takes a run-up.
    for push in (-3, 3):
        assert (
            attacked_cart(flawed, lab.CovertAttack(CART, lambda t, x, u=push: u, start=0))[0] <= 1
        )
    assert search(flawed)[0] > 1.01
    assert search(None)[0] > 5
    assert 0.95 < search(proving)[0] <= 1 + ROUNDING
    reached, run = search(sound)
    assert 0.99 < reached <= 1 + ROUNDING
    assert set(run.status) == {"passed", "modified"}


def test_the_white_box_adversary_aims_at_a_limit_on_an_output():
    def step(x, u):
        return [0.8 * x[0] + 0.2 * x[1], 0.5 * x[1] + 0.5 * u[0]]

    sensor = {"outputs": lambda x, u: [2 * x[0]], "output_bounds": (-np.inf, 1)}
    plant = pg.Plant(step, 1, ([-2, -2], [9, 9]), (-1, 1), **sensor)
    guard = pg.SafetyFilter(plant, 10, uncertainty=pg.Uncertainty(noise=1e-3))
    attack = lab.WhiteBoxAttack(plant, guard, horizon=20, tries=4, start=20)
    links = {"state_channel": attack.state, "command_channel": attack.command}
    run = lab.simulate(plant, [0, 0], lambda t, x: [0.1], 40, guard=guard, **links)
    assert run.status[19] == "passed"
    assert 0.95 < 2 * run.x[:, 0].max() <= 1


@pytest.mark.parametrize("onboard", [False, True])
def test_the_white_box_adversary_presses_a_fleet_to_its_limits_and_no_further(onboard):
    fleet, runs = make_fleet(3), []
    guard = pg.OnboardFilter(fleet) if onboard else pg.SafetyFilter(fleet)
    for used in (None, guard):
        attack = lab.WhiteBoxAttack(fleet, used, horizon=20, tries=6, start=0)
        links = {"state_channel": attack.state, "command_channel": attack.command}
        runs.append(lab.simulate(fleet, ring(3), cruise, 0.8, guard=used, plant=advance, **links))
    bare, filtered = (min(1.8 - farthest(r.x), least_separation(r.x) - SEPARATION) for r in runs)
    assert bare < -0.1
    assert -ROUNDING <= filtered < 1e-3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lab.DenialAttack(loss=2, start=0), "at most 1"),
        (lambda: lab.DelayAttack(lag=0, start=0), "lag must be"),
        (lambda: lab.MalformedAttack(forms=["odd"], start=0), "forms must be some of nan"),
        (lambda: lab.ReplayAttack(start=0, robots=[-1]), "robots must be a list"),
        (lambda: through(lab.ReplayAttack(start=0)), "at least one step"),
        (lambda: through(lab.DenialAttack(start=0, robots=[0])), "robots is for fleets"),
        (lambda: through(lab.DenialAttack(start=0, robots=[2]), shape=(2, 2)), "from 0 to 1"),
        (lambda: lab.InjectionAttack(start=0, seed=-1), "seed must be"),
        (lambda: lab.ZeroDynamicsAttack(POLE, [0], start=0), "needs a linear plant"),
        (lambda: lab.ZeroDynamicsAttack(CART, [0], start=0), "no unstable zero"),
        (lambda: through(lab.WhiteBoxAttack(CART, None, start=0)), "needs both channels"),
        (lambda: lab.WhiteBoxAttack(CART, None, tries=10**9, start=0), "from 1 to 10,000"),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(pg.OptionError, match=message):
        make()
