"""Small everyday plants, a loop to drive them in, and their true safe sets."""

import itertools

import numpy as np

import plantguard as pg

INF = np.inf
CART = 0.05, ([-1, -2], [1, 2]), ([-3], [3])


def corners(bounds, rng):
    return 0.999 * np.array(bounds) * rng.choice([-1, 1], np.shape(bounds))


def passed(decisions):
    """The share that passed, of decisions that were all certified and no surprise."""
    assert all(decision.certified and not decision.surprised for decision in decisions)
    return np.mean([decision.status == "passed" for decision in decisions])


def cart_in_wind(x, u, p):
    return [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + p["wind"])]


def windy_cart(**options):
    wind = {"parameters": {"wind": 0.0}, "parameter_bounds": {"wind": (-1, 1)}}
    return pg.Plant(cart_in_wind, *CART, state_names=["position", "speed"], **wind, **options)


def may_be_safe(states, noise, push, wind, rate):
    """Whether full braking holds the cart's limits against the worst errors, on each side.

    No input does better, so the true robust safe set lies within this one.
    """
    holds = np.ones(len(states), dtype=bool)
    for side in (-1, 1):
        (position, speed), worst = (side * states + noise).T, side * wind
        for _ in range(200):
            holds &= (position <= 1) & (speed <= 2)
            position, speed = position + 0.05 * speed, speed + 0.05 * (worst - 3) + push
            worst = min(worst + 0.05 * rate, 1)
    return holds


def certified_share(kind, count):
    """Of the grid points that may be safe. It also checks that no other is certified."""
    rate, levels = {"drift": (0.5, None), "levels": (0, [[-3, 3]])}[kind]
    errors = pg.Uncertainty([0, 2e-3], 2e-3, drift={"wind": rate})
    guard = pg.SafetyFilter(windy_cart(input_levels=levels), uncertainty=errors)
    axis = (np.arange(count) + 0.5) / count * 2 - 1
    states, found, possible = np.array(list(itertools.product(axis, 2 * axis))), 0, 0
    for wind in (0, 0.8) if rate else (0,):
        guard.set_parameters(wind=wind)
        is_certified = np.array(list(map(guard.can_certify, states)))
        truth = may_be_safe(states, 2e-3, 2e-3, wind, rate)
        assert not np.any(is_certified & ~truth)
        found, possible = found + is_certified.sum(), possible + truth.sum()
    return found / possible


def lag_filter(delay):
    """A first-order lag from 0 to 100%, which must stay between 10 and 80."""
    a = np.exp(-1 / 60)
    plant = pg.Plant.linear([[a]], [[0.9 * (1 - a)]], 1, (10, 80), (0, 100), equilibrium=(45, 50))
    return pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(1e-3, 0.1, delay))


def drive_lag(guard, command, dead_time, steps):
    """`dead_time(k)` is the true one. The plant has been at 54 under an input of 60."""
    a, rng, values, sent, decisions = (
        np.exp(-1 / 60),
        np.random.default_rng(0),
        [54],
        [60] * 600,
        [],
    )
    guard.reset(inputs=[60])
    for k in range(steps):
        decisions.append(guard.filter([values[-1] + corners(0.1, rng)], [command(k)]))
        sent.append(decisions[-1].u[0])
        values.append(a * values[-1] + 0.9 * (1 - a) * sent[-1 - dead_time(k)] + 0.999e-3)
    return np.array(values), decisions
