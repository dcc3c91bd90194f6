"""The sections `controller` and `detector`."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from plantguard.config._imports import Call
from plantguard.config._section import BadKey, Numbers, Positive, Section, one_of
from plantguard.errors import OptionError
from plantguard.lab._control._lqr import LQR
from plantguard.lab._control._tracking import TrackingMPC
from plantguard.lab._detectors import ChiSquaredDetector, CusumDetector, ResidualDetector
from plantguard.lab._scenario._stage import Stage
from plantguard.lab._system import fitted, linearised, parts
from plantguard.reading.arrays import describe, read_array
from plantguard.trusted.arrays import Array
from plantguard.uncertainty import error_bounds

_LEAST_SIGMA = 1e-6


class _Part(Section):
    kind: Any = None

    @property
    def planned(self) -> int:
        """The steps that it plans ahead."""
        return 0

    def build(self, stage: Stage) -> Callable[..., Any]:
        raise NotImplementedError


class _MPC(_Part):
    horizon: Annotated[int, Field(ge=1, le=500)] = 100
    avoid_collisions: bool | None = None

    @property
    def planned(self) -> int:
        return self.horizon

    def build(self, stage: Stage) -> Callable[..., Any]:
        return TrackingMPC(stage.system, stage.reference, **self.given(), states=stage.tracked)


class _LQR(_Part):
    q: Numbers = None
    r: Numbers = None

    def build(self, stage: Stage) -> Callable[..., Any]:
        return LQR(stage.system, stage.reference, states=stage.tracked, **self.given())


class _OwnController(Call, _Part):
    def build(self, stage: Stage) -> Callable[..., Any]:
        own, shape = self.part(stage.find, 2, stage.offered()), parts(stage.system).rest.shape

        def controller(t: float, x: Array) -> Any:
            known, u = np.isfinite(x).all(), own(t, x)
            # Otherwise a slip in the user's code would pass for a quiet and safe run.
            return read_array("controller: its result", u, shape, OptionError) if known else u

        return controller


class _Residual(_Part):
    threshold: Positive | None = None

    def build(self, stage: Stage) -> Callable[..., Any]:
        return ResidualDetector(stage.system, **self.given(), delay=stage.delay)


class _Statistical(_Part):
    sigma: Numbers = None

    def covariance(self, stage: Stage) -> Array:
        """From `sigma`, or else that of the residual under the true errors, at the equilibrium."""
        robot = parts(stage.system).robot
        if self.sigma is not None:
            if not np.all((sigma := fitted("sigma", self.sigma, (robot.n,))) > 0):
                raise BadKey("sigma", "must be above zero.")
            return np.diag(sigma**2)
        errors, a = error_bounds(stage.errors, robot), linearised(robot)[0]
        if robot.outputs or np.isinf(errors.noise).any():
            raise BadKey("sigma", "is needed, because the noise is not that of a whole state.")
        if errors.slip.any() or (stage.outputs and any(map(np.any, errors[:2]))):
            raise BadKey("sigma", "is needed, because slip or an estimator shapes the residual.")
        pushed, sensed = (np.diag(b**2) / (1 if stage.corners else 3) for b in errors[:2])
        return np.asarray(pushed + sensed + a @ sensed @ a.T + _LEAST_SIGMA**2 * np.eye(robot.n))


class _ChiSquared(_Statistical):
    false_alarm_rate: Positive | None = None

    def build(self, stage: Stage) -> Callable[..., Any]:
        covariance, options = self.covariance(stage), self.given("sigma")
        return ChiSquaredDetector(stage.system, covariance, **options, delay=stage.delay)


class _Cusum(_Statistical):
    drift: float | None = None
    threshold: Positive | None = None

    def build(self, stage: Stage) -> Callable[..., Any]:
        covariance, options = self.covariance(stage), self.given("sigma")
        return CusumDetector(stage.system, covariance, **options, delay=stage.delay)


class _OwnDetector(Call, _Part):
    def build(self, stage: Stage) -> Callable[..., Any]:
        own = self.part(stage.find, 3, stage.offered())

        def detector(t: float, x: Array, u: Array) -> bool:
            if not isinstance(alarm := own(t, x, u), bool | np.bool_):
                raise OptionError(f"detector: must return True or False, got {describe(alarm)}.")
            return bool(alarm)

        return detector


_DETECTORS = {"residual": _Residual, "chi_squared": _ChiSquared, "cusum": _Cusum}
ControllerSection = Annotated[_Part, one_of({"mpc": _MPC, "lqr": _LQR}, _OwnController, "mpc")]
DetectorSection = Annotated[_Part, one_of(_DETECTORS, _OwnDetector, "residual")]
MPC, RESIDUAL = _MPC(), _Residual()
