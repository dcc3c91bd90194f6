"""Fitting a tube and a terminal set into a plant's limits, or saying what would fit."""

from typing import Any, NamedTuple

import numpy as np

from plantguard.design.boxes import box_step
from plantguard.design.model import ScaledModel
from plantguard.design.reach import well_scaled_model
from plantguard.design.terminal.choice import choose_terminal
from plantguard.design.terminal.terminal import Terminal, TerminalSet
from plantguard.design.tube.tube import TooLarge, Tube, TubeDesigner, no_tube
from plantguard.errors import OptionError
from plantguard.model.arrays import Array
from plantguard.model.kernel import RowKernel
from plantguard.model.uncertainty import ErrorBounds

_TRIES = 8


class Fitted(NamedTuple):
    """`model` and `terminal` are those of the narrowed plant."""

    tube: Tube
    model: ScaledModel
    terminal: Terminal


def fit(model: ScaledModel, errors: ErrorBounds, wanted: Any) -> Fitted:
    if errors.slip.any():
        raise OptionError(
            "uncertainty: slip is for the robots of a Fleet, which may have size 1. For any other "
            "plant, give a disturbance."
        )
    if not errors.disturbance.any() and not errors.noise.any():
        return Fitted(no_tube(model, errors.delay), model, choose_terminal(model, wanted))
    designer = TubeDesigner(model)
    try:
        return _attempt(model, designer, errors, wanted)
    except TooLarge as refusal:
        why, factor = str(refusal), refusal.factor

    # The advice is tried out, exactly as it is printed.
    advice = "No smaller bounds that were tried fit either."
    for _ in range(_TRIES):
        w, noise = (_rounded_down(factor * bound) for bound in (errors.disturbance, errors.noise))
        try:
            _attempt(model, designer, errors._replace(disturbance=w, noise=noise), wanted)
        except TooLarge as refusal:
            factor *= 0.95 * refusal.factor
        except OptionError:
            factor *= 0.5
        else:
            given = {"disturbance": w, "noise": noise}
            listed = " and ".join(f"{k}={v.tolist()}" for k, v in given.items() if v.any())
            advice = f"In the same proportions, the bounds may be as large as {listed}."
            break
    shorter = "a shorter delay, or " * bool(errors.delay)
    advice += f" More may fit with {shorter}an equilibrium that is farther from that limit."
    raise OptionError(f"uncertainty is too large: no safe set was found, as {why}. {advice}")


def _attempt(
    model: ScaledModel, designer: TubeDesigner, errors: ErrorBounds, wanted: Any
) -> Fitted:
    tube = designer.tube(errors._replace(noise=_noise_with_dropouts(model, errors)))
    narrowed = well_scaled_model(tube.plant)
    try:
        return Fitted(tube, narrowed, choose_terminal(narrowed, wanted))
    except OptionError as error:
        choose_terminal(model, wanted)  # If this fails too, the uncertainty is not at fault.
        if isinstance(wanted, TerminalSet):
            raise OptionError(f"{error} Under this uncertainty, {tube.info}.") from None
        raise TooLarge("no terminal set fits in the room that it leaves", 0.5) from None


def _noise_with_dropouts(model: ScaledModel, errors: ErrorBounds) -> Array:
    """Enough for the estimate to stand in for lost measurements. Each use is checked again."""
    if not errors.dropouts:
        return errors.noise
    plant, step = model.plant, RowKernel(box_step(model.plant, errors))
    size = np.clip(np.random.default_rng(0).normal(size=(500, model.n + model.m)), -1, 1)
    x = np.clip(model.rest + model.scale * size[:, : model.n], *model.box)[:, : plant.n]
    u = np.clip(model.rest_input + model.input_scale * size[:, model.n :], model.lower, model.upper)
    noise = radius = errors.noise
    for _ in range(errors.dropouts):
        low, high = np.hsplit(step(np.hstack([x - radius, x + radius]), u)[0], 2)
        radius = np.nan_to_num((high - low) / 2, posinf=0).max(axis=0)
        noise = np.maximum(noise, radius)
    return 1.02 * noise


def _rounded_down(values: Array) -> Array:
    """To two digits."""
    unit = 10 ** np.floor(np.log10(np.where(values > 0, values, 1)) - 1)
    return np.array([float(f"{value:.2g}") for value in np.floor(values / unit) * unit])
