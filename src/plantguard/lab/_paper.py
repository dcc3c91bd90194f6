"""The paper's two experiments, with the values of its Table I."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plantguard import plants
from plantguard._arrays import Array
from plantguard.filter import SafetyFilter
from plantguard.fleet import Fleet
from plantguard.lab._attacks import CovertAttack, InjectionAttack
from plantguard.lab._detectors import ResidualDetector
from plantguard.lab._loop import Signal, simulate
from plantguard.lab._run import Run
from plantguard.lab._tracking import TrackingMPC

ROBOTS = 20
DT = 0.02
MAX_SPEED = MAX_TURN_RATE = 2.0
SEPARATION = WALL_MARGIN = 0.2
WALL = 2.0
RADIUS, ANGULAR_SPEED = 1.5, 0.4
FILTER_HORIZON, TRACKING_HORIZON = 3, 100
DURATION, ATTACK_START, ATTACK_END = 15.0, 5.0, 10.0
STEPS = round(DURATION / DT)

# The paper leaves these open.
ATTACKER_HORIZON = 50
START_RADII = (0.9, 1.2)

_PHASES = 2 * np.pi * np.arange(ROBOTS) / ROBOTS


def paper_fleet(between_samples: bool = True) -> Fleet:
    robot = plants.unicycle(DT, MAX_SPEED, MAX_TURN_RATE)
    arena = ([-WALL, -WALL], [WALL, WALL])
    return Fleet(robot, ROBOTS, SEPARATION, arena, WALL_MARGIN, between_samples)


def circle(t: float) -> Array:
    angles = ANGULAR_SPEED * t + _PHASES
    return np.column_stack([RADIUS * np.sin(angles), RADIUS * np.cos(angles)])


def initial_states() -> Array:
    """On two inner rings in turn, heading 45 degrees out from the direction of travel."""
    positions = circle(0.0) * np.resize(START_RADII, ROBOTS)[:, None] / RADIUS
    return np.column_stack([positions, np.pi / 4 - _PHASES])


def _covert(fleet: Fleet) -> tuple[Signal | None, Signal]:
    origin = np.zeros((ROBOTS, 2))
    attacker = TrackingMPC(fleet, lambda t: origin, ATTACKER_HORIZON, avoid_collisions=False)
    attack = CovertAttack(fleet, attacker, start=ATTACK_START, end=ATTACK_END)
    return attack.state, attack.command


def _injection(fleet: Fleet) -> tuple[Signal | None, Signal]:
    attack = InjectionAttack(gain=-1, bias=[MAX_SPEED, 0], start=ATTACK_START, end=ATTACK_END)
    return None, attack.command


@dataclass(frozen=True)
class Experiment:
    """One attack on the circling fleet.

    Attributes:
        channels: Builds the state channel and the command channel.
        snapshots: The times, in seconds, that the report pictures.
        paper_intervention: When the paper's filter first corrects robot 1, if it says.
    """

    name: str
    title: str
    description: str
    channels: Callable[[Fleet], tuple[Signal | None, Signal]]
    snapshots: tuple[float, ...]
    paper_intervention: float | None = None

    def run(
        self, fleet: Fleet, *, filtered: bool, on_step: Callable[[], object] | None = None
    ) -> Run:
        state_channel, command_channel = self.channels(fleet)
        return simulate(
            fleet,
            initial_states(),
            TrackingMPC(fleet, circle, TRACKING_HORIZON),
            DURATION,
            guard=SafetyFilter(fleet, FILTER_HORIZON) if filtered else None,
            detector=ResidualDetector(fleet),
            state_channel=state_channel,
            command_channel=command_channel,
            on_step=on_step,
        )


COVERT = Experiment(
    name="covert",
    title="Covert attack",
    description="From 5 s to 10 s an attacker drives every robot to the origin, and feeds the "
    "controller the states that it expects, so that the detector sees nothing.",
    channels=_covert,
    snapshots=(0.1, 8.0, 15.0),
    paper_intervention=6.14,
)
INJECTION = Experiment(
    name="fdi",
    title="False data injection",
    description="From 5 s to 10 s an attacker reverses every command and adds full speed, which "
    "sends the robots at the walls.",
    channels=_injection,
    snapshots=(0.1, 5.49, 8.0, 15.0),
)
EXPERIMENTS = (COVERT, INJECTION)
