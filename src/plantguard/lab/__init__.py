"""The networked control loop, with simulated attacks on its two channels."""

from plantguard.lab._attacks import CovertAttack, InjectionAttack
from plantguard.lab._detectors import ResidualDetector
from plantguard.lab._loop import simulate
from plantguard.lab._run import Run
from plantguard.lab._tracking import TrackingMPC

__all__ = ["CovertAttack", "InjectionAttack", "ResidualDetector", "Run", "TrackingMPC", "simulate"]
