"""How a fleet's plans end. A robot stops by its brake, coasts as its speeds decay, or hovers."""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.binding.records import HoverProblem
from plantguard.trusted.model.plant import ErrorBounds
from plantguard.trusted.problem.enclosures import Enclosure, enclosure_of
from plantguard.trusted.problem.whole_robot import AnyRobots, padded, with_brake
from plantguard.trusted.symbolic.functions import Function


class NoProof(Exception):
    """It says why, as a part of a sentence."""


@dataclass(frozen=True, eq=False)
class Backup(Generic[AnyRobots]):
    """Robots with a proof that they stay safe where a plan ends.

    Attributes:
        given: The fleet as its user stated it.
        fleet, errors: For the whole state. If the robot hovers, it is the nominal one.
        tube: By own state: how far the true robot is from the nominal one.
        inputs: The bounds on the nominal robot's input.
    """

    given: AnyRobots
    fleet: AnyRobots
    errors: ErrorBounds | None
    enclosure: Enclosure
    tube: Array
    inputs: Array
    hover: HoverProblem | None = None

    @property
    def coasts(self) -> bool:
        return self.enclosure.settle is not None


def stopping(given: AnyRobots, errors: ErrorBounds | None, brake: Function) -> Backup[AnyRobots]:
    """The kernel checks of each plan that it ends at a standstill."""
    robot, inputs = given.robot, np.array(given.robot.input_bounds)
    fleet = with_brake(given, brake, inputs, robot.max_change)
    whole = errors and padded(errors, fleet.robot.n)
    return Backup(given, fleet, whole, enclosure_of(fleet, whole), np.zeros(robot.n), inputs)
