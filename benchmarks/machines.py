"""What wind, a scan and a heap cost a fleet's filter, each beside the same fleet without."""

from collections import Counter

import numpy as np
from reference_machines import BODY, SLIP, WIND, fly
from scipy.spatial import cKDTree
from timing import replay, spread

import plantguard as pg

SPACING, STEPS = 2.0, 150


def swarm(size: int, errors: dict, *, is_attacked: bool) -> tuple[np.ndarray, str]:
    """In two layers. Under attack, each drone is sent to the nearest of a point for every 20."""
    side, rng = int(np.ceil((size / 2) ** 0.5)), np.random.default_rng(0)
    places = SPACING * np.array(np.unravel_index(np.arange(size), (side, side, 2)), float).T
    points = rng.uniform(0, places.max(axis=0), (size // 20, 3))
    targets = points[cKDTree(points).query(places)[1]]
    fleet = pg.Fleet(pg.plants.drone(), size, 0.4, (-2, places.max() + 2))
    guard = pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(**errors))
    push, noise = (errors.get(name, 0) for name in ("disturbance", "noise"))
    x, sent = np.hstack([places, 0 * places]), [0 * places] * errors.get("delay", 0)
    times, statuses, least = [], Counter(), np.inf
    for k in range(STEPS):
        goal = targets if is_attacked else places + np.sin(k / 20)
        u, seen = np.clip(2 * (goal - x[:, :3]), -1.5, 1.5), x + noise * rng.uniform(-1, 1, x.shape)
        (decision,), milliseconds = replay(guard.filter, [(seen, u)])
        sent.append(decision.u)
        x = fly(x, sent.pop(0)) + push * np.sign(np.sin(k / 15 + np.arange(x.size))).reshape(
            x.shape
        )
        least = min(least, cKDTree(x[:, :3]).query(x[:, :3], 2)[0][:, 1].min())
        times.append(milliseconds[0])
        statuses[str(decision.status)] += 1
    return np.array(times), f"least separation {least:.3f}, {dict(statuses)}"


def aisle(
    robot: pg.Plant, errors: dict, count: int, *, is_attacked: bool
) -> tuple[np.ndarray, str]:
    """Of 1 m, with an end. With no points, the same walls are the arena."""
    angles = np.linspace(-np.pi, np.pi, count, endpoint=False) + 1e-3
    arena = None if count else ([-9, -0.5], [6, 0.5])
    fleet = pg.Fleet(robot, 1, 0, arena, 0.02, footprint=BODY)
    guard = pg.SafetyFilter(fleet, uncertainty=pg.Uncertainty(**errors))
    x, times, statuses = np.zeros((1, len(robot.state_bounds[0]))), [], Counter()
    for k in range(1500):
        speed = 0.8 * np.sign(np.cos(k / 40)) + 0.2 * is_attacked
        u = [speed if x.shape[1] != 4 else 3 * (speed - x[0, 3]), 0.0]
        u[1] = np.sign(np.sin(k / 7)) if is_attacked and k // 40 % 2 else -3 * x[0, 2]
        u = np.clip([u], *robot.input_bounds)
        way = np.column_stack([np.cos(angles), np.sin(angles)])
        ranges = ((np.where(way > 0, [6, 0.5], [-9, -0.5]) - x[0, :2]) / way).min(axis=1)
        points = x[0, :2] + ranges[:, None] * way if count else None
        (decision,), milliseconds = replay(
            lambda *a, p=points: guard.filter(*a, points=p), [(x, u)]
        )
        x = fleet.step(x, decision.u)
        times.append(milliseconds[0])
        statuses[str(decision.status)] += 1
    return np.array(times[1:]), str(dict(statuses))


def heap(size: int, deadline: float | None) -> str:
    guard = pg.SafetyFilter(pg.Fleet(pg.plants.unicycle(), size, 0.2), deadline=deadline)
    apart = np.column_stack([*np.divmod(np.arange(size), 100), np.zeros(size)])

    def afresh(x: np.ndarray) -> None:
        guard.reset()
        guard.filter(x, np.ones((size, 2)))

    calm, piled = (np.median(replay(afresh, [(x,)] * 9)[1]) for x in (apart, 0 * apart))
    return f"{piled:.1f} ms, which is {piled / calm:.1f} times a call that passes"


if __name__ == "__main__":
    for is_attacked in (False, True):
        print("Under attack" if is_attacked else "With safe commands")
        for size in (100, 1000, 10_000):
            (exact, _), (windy, text) = (
                swarm(size, errors, is_attacked=is_attacked) for errors in ({}, WIND | {"delay": 1})
            )
            ratio = f"{windy.mean() / exact.mean():.2f} times the exact fleet"
            print(f"  {size:6,} drones in wind: {spread(windy)}; {ratio}; {text}")
        for name, robot, errors in (
            ("wheeled_base, with errors", pg.plants.wheeled_base(), SLIP),
            ("dynamic_unicycle, exact", pg.plants.dynamic_unicycle(0.05, 1.5, 2), {}),
            ("unicycle, exact", pg.plants.unicycle(0.05), {}),
        ):
            bare, _ = aisle(robot, errors, 0, is_attacked=is_attacked)
            for count in (1000, 100_000):
                times, text = aisle(robot, errors, count, is_attacked=is_attacked)
                ratio = f"{times.mean() / bare.mean():.2f} times with none"
                print(f"  {name}, {count:,} points: {spread(times)}; {ratio}; {text}")
    for size in (1000, 10_000):
        print(f"{size:,} at one point: {heap(size, 0.01)}; with no deadline {heap(size, None)}")
