"""A predictive safety filter for physical systems whose commands cannot be trusted."""

from plantguard import plants
from plantguard.calibration import calibrate
from plantguard.decision import Decision, Status
from plantguard.design.terminal.terminal import TerminalSet
from plantguard.errors import ModelError, OptionError, PlantguardError, StateError
from plantguard.filter import SafetyFilter
from plantguard.model.fleet import Fleet
from plantguard.model.plant import Plant
from plantguard.onboard import OnboardFilter
from plantguard.uncertainty import Uncertainty

__all__ = [
    "Decision",
    "Fleet",
    "ModelError",
    "OnboardFilter",
    "OptionError",
    "Plant",
    "PlantguardError",
    "SafetyFilter",
    "StateError",
    "Status",
    "TerminalSet",
    "Uncertainty",
    "calibrate",
    "plants",
]
