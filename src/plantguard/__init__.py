"""A predictive safety filter for physical systems whose commands cannot be trusted."""

from plantguard import plants
from plantguard.decision import Decision, Status
from plantguard.errors import ModelError, OptionError, PlantguardError, StateError
from plantguard.filter import SafetyFilter
from plantguard.fleet import Fleet
from plantguard.onboard import OnboardFilter
from plantguard.plant import Plant
from plantguard.single.terminal._terminal import TerminalSet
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
    "plants",
]
