"""Any bits at all, straight into `pg_filter`. `make fuzz` runs it at length, with sanitizers."""

import casadi as ca
import numpy as np
import pytest
from lengths import lengths
from reference_fleets import KINDS
from reference_machines import BODY, SLIP, WIND
from reference_plants import cart

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.runtime.reasons import explain
from plantguard.trusted.binding.header import NO_STATE

SHAPES = [[0, 0, 0.3], [[1, -1], [1, 1], [1, -1]], [[-1, -1], [-0.5, -1], [-0.7, -0.4]]]
DEPTH = {"parameters": {"depth": 0.8}, "parameter_bounds": {"depth": (0.5, 1)}}
ODD = [0, -0.0, np.nan, np.inf, -np.inf, 1e308, -1e308, 1e154, 5e-324, 1e-160, 2**31, 2, -2, 1.8]


def fleet(name, size, build=pg.SafetyFilter, noise=0, delay=0, **options):
    system = KINDS[name].fleet(size, 0.1, obstacles=SHAPES)
    return build(system, uncertainty=pg.Uncertainty(noise=noise, delay=delay), **options)


def machine(robot, errors, size, build=pg.SafetyFilter, delay=0, **options):
    system = pg.Fleet(robot, size, 0.1, (-2, 2), obstacles=SHAPES, **options)
    return build(system, uncertainty=pg.Uncertainty(**errors, delay=delay, point_noise=0.01))


def uncertain(plant, noise=1e-3, **options):
    return pg.SafetyFilter(plant, 12, uncertainty=pg.Uncertainty(1e-4, noise, **options))


def rocky(x, p):
    return [ca.sqrt(x[0] + 1.5) - p["depth"]]


DESIGNS = {
    "cart": lambda: pg.SafetyFilter(cart(), 1),
    "rate limit": lambda: pg.SafetyFilter(cart(max_input_rate=30), 15, smoothing=2),
    "parameter": lambda: pg.SafetyFilter(cart(constraints=rocky, **DEPTH), 9),
    "cart-pole": lambda: pg.SafetyFilter(pg.plants.cart_pole(), 11),
    "quadrotor": lambda: pg.SafetyFilter(pg.plants.planar_quadrotor(), 7, deadline=1e-4),
    "tube": lambda: uncertain(cart(max_input_rate=30, constraints=rocky, **DEPTH), delay=2),
    "tube, nonlinear": lambda: uncertain(pg.plants.pendulum(), dropouts=1),
    "tube, observer": lambda: uncertain(cart(), [1e-4, np.inf], delay=1),
    "one robot": lambda: fleet("paper", 1),
    "paper": lambda: fleet("paper", 5, unstick=True, smoothing=1),
    "boxes": lambda: fleet("paper", 26, noise=0.002, delay=2),
    "crowd": lambda: fleet("puck", 45, deadline=2e-3),
    "wheeled": lambda: fleet("wheeled", 4, noise=[0.01, 0.01, 0.01, 0], unstick=True),
    "drones": lambda: fleet("drone", 3),
    "on board": lambda: fleet("paper", 2, pg.OnboardFilter, delay=1, unstick=True),
    "on board, boxes": lambda: fleet("wheeled", 2, pg.OnboardFilter, [0.01, 0.01, 0, 0]),
    "hovering": lambda: machine(pg.plants.drone(max_accel=50), WIND, 3, delay=2),
    "hovering on board": lambda: machine(pg.plants.drone(), WIND, 2, pg.OnboardFilter, delay=1),
    "footprints": lambda: machine(pg.plants.wheeled_base(), SLIP, 3, footprint=0.2 * BODY),
    "on board, a drone": lambda: fleet("drone", 2, pg.OnboardFilter),
}


def spoiled(rng, sane):
    """Mostly as it is. Otherwise some entries are odd values, raw bits, or copies of others."""
    if not sane.size or rng.random() < 0.6:
        return sane
    others = [
        rng.choice(ODD, sane.shape),
        np.frombuffer(rng.bytes(sane.nbytes)).reshape(sane.shape),
        sane * 10 ** rng.uniform(-20, 20),
        np.broadcast_to(sane[0], sane.shape),
    ]
    return np.where(rng.random(sane.shape) < rng.random() ** 2, others[rng.integers(4)], sane)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("calls", lengths(600, 8000))
@np.errstate(all="ignore")
@pytest.mark.quick_cases(5)
def test_every_call_returns_an_admissible_input(name, calls):
    core, rng = runtime_of(DESIGNS[name]()).core, np.random.default_rng(calls)
    problem, start, seen = core.design.problem, core.parameters.copy(), set()
    split, x = np.prod(core.plan_shapes[0]), np.zeros_like(core.x)
    for _ in range(min(calls, 2000) if "tube" in name else calls):
        if rng.random() < 0.1 or not np.all(np.abs(x) < 1e3):
            x = rng.uniform(-2, 2, x.shape) * rng.choice([0.05, 0.5, 1, 3])
        core.x[...] = spoiled(rng, x)
        core.u[...] = spoiled(rng, rng.uniform(problem.lower, problem.upper, core.u.shape))
        core.parameters[...], core.signals.spent = spoiled(rng, start), rng.choice([0, 0, *ODD])
        if problem.fleet:
            moving = rng.uniform(0, 3, (rng.choice([0, 0, 0, 1, 6]), problem.fleet.dimensions + 2))
            others = rng.uniform(-2, 2, (rng.choice([0, 1, 20]), problem.state_count))
            points = rng.uniform(-2, 2, (rng.choice([0, 0, 3, 40]), problem.fleet.dimensions))
            core.sense(
                *(
                    spoiled(rng, each)
                    for each in (moving, others[: 20 * bool(problem.fleet.onboard)], points)
                )
            )
        if rng.random() < 0.03:
            count = rng.choice([-1, -(2**31), 2**31 - 1, 1000])
            name = rng.choice(["moving_count", "neighbour_count", "point_count"])
            setattr(core.signals, name, int(count))
        if rng.random() < 0.02:
            core.can_certify() if rng.random() < 0.5 else core.reset(None)
        seen.add(status := core.filter())
        if status == NO_STATE:
            continue
        u = core.plan[: core.u.size].reshape(core.u.shape)
        assert np.all((u >= problem.lower) & (u <= problem.upper))
        assert status == 3 or np.all(np.isfinite(core.plan))
        assert explain(core.design.about, core.outcome, "", is_missing=False)
        x = core.plan[split:].reshape(core.plan_shapes[1])[1, ..., : x.shape[-1]].copy()
    assert 3 in seen
    assert problem.robots > 5 or {0, 1, 2} <= seen
