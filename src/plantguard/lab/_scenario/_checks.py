"""What only the whole of a scenario shows: its size, and what is allowed but hardly meant."""

import numpy as np

from plantguard.errors import OptionError
from plantguard.lab._guards import MOST_ON_BOARD
from plantguard.lab._scenario._control import RESIDUAL
from plantguard.lab._scenario._file import ScenarioFile
from plantguard.lab._scenario._stage import Stage
from plantguard.lab._system import System, parts
from plantguard.trusted.arrays import Array
from plantguard.uncertainty import error_bounds

_MOST_PLANNED = 1_000_000


def check_size(file: ScenarioFile, system: System) -> None:
    robots = len(np.atleast_2d(parts(system).rest))
    if file.filter.onboard and robots > MOST_ON_BOARD:
        raise OptionError(f"filter.onboard: is limited to {MOST_ON_BOARD:,} simulated robots.")
    planned = file.controller.planned + sum(attack.planned for attack in file.attacks)
    if robots * planned > _MOST_PLANNED:
        raise OptionError(
            f"The horizons of the controller and the attacks add up to {planned:,}. Times "
            f"{robots:,} robots, that is over the limit of {_MOST_PLANNED:,}."
        )


def caveats(file: ScenarioFile, stage: Stage, t: Array) -> list[str]:
    found = [
        f"attacks.{index} never acts, because no step of the run is between its start and its end."
        for index, attack in enumerate(file.attacks)
        if not np.any((attack.start <= t) & (t < attack.end))
    ]
    errors = error_bounds(stage.errors, parts(stage.system).robot)
    untuned = type(file.detector) is type(RESIDUAL) and not file.detector.given()
    if untuned and (any(map(np.any, errors[:3])) or file.true_plant):
        found.append(
            "The default detector alarms at any error in the model or the sensors. Give it a "
            "threshold, or choose chi_squared or cusum."
        )
    return found
