"""What a filter says about the margin that it keeps."""

import logging
from dataclasses import dataclass

import numpy as np

from plantguard.model.traced import PlantModel
from plantguard.trusted.model.rotations import DRIFT

PLACES = "the equilibria within the limits"


@dataclass(frozen=True)
class TubeInfo:
    """The margin that a filter keeps around its plans for the uncertainty.

    Attributes:
        proved: Whether it is proved to suffice, and not only checked by sampling.
        description: Its size in words, with the evidence.
    """

    proved: bool
    description: str

    def __str__(self) -> str:
        return self.description


def assuming_unit_lengths(info: TubeInfo, plant: PlantModel, blocks: list[range]) -> TubeInfo:
    names = (f"{plant.state_names[block[0]]} to {plant.state_names[block[-1]]}" for block in blocks)
    assumed = "".join(f"; it takes {each} to have unit length, within {DRIFT:g}" for each in names)
    return TubeInfo(info.proved, info.description + assumed)


def usable_shares(plant: PlantModel, narrowed: PlantModel) -> dict[str, float]:
    """By name, the share of each state's and each input's finite range that is left."""
    names = [*plant.state_names, *plant.input_names]
    whole, left = (
        np.ptp(np.hstack([np.array(each.state_bounds)[:, : plant.n], each.input_bounds]), axis=0)
        for each in (plant, narrowed)
    )
    whole[plant.n :][plant.half_gaps > 0] = np.inf
    return {names[i]: min(float(left[i] / whole[i]), 1) for i in np.flatnonzero(np.isfinite(whole))}


def describe_places(usable: dict[str, float]) -> str:
    if PLACES not in usable:
        return ""
    return f"{usable[PLACES]:.0%} of {PLACES}, by sampling. At the others, the errors are too large"


def under_half(usable: dict[str, float]) -> list[str]:
    return [name for name, share in usable.items() if share < 0.5]


def warn_if_little_is_left(usable: dict[str, float]) -> None:
    if short := under_half(usable):
        logging.getLogger("plantguard").warning(
            "plantguard: for this uncertainty, plans can end in less than half of %s. The plant "
            "may still go farther: print the filter for the ranges that it can hold. A longer "
            "horizon may widen those, and so may a better model or better sensors.",
            " and of ".join(name if name == PLACES else f"the range of {name}" for name in short),
        )
