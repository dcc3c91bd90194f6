"""The networked control loop, with simulated attacks on its two channels."""

from plantguard.lab._attacks._covert import CovertAttack
from plantguard.lab._attacks._delay import DelayAttack
from plantguard.lab._attacks._denial import DenialAttack
from plantguard.lab._attacks._injection import InjectionAttack
from plantguard.lab._attacks._malformed import MalformedAttack
from plantguard.lab._attacks._replay import ReplayAttack
from plantguard.lab._attacks._white_box import WhiteBoxAttack
from plantguard.lab._attacks._zero_dynamics import ZeroDynamicsAttack
from plantguard.lab._control._estimator import StateEstimator
from plantguard.lab._control._lqr import LQR
from plantguard.lab._control._tracking import TrackingMPC
from plantguard.lab._detectors import ChiSquaredDetector, CusumDetector, ResidualDetector
from plantguard.lab._loop import simulate
from plantguard.lab._run import Run
from plantguard.lab._scenario._scenario import Scenario

__all__ = [
    "LQR",
    "ChiSquaredDetector",
    "CovertAttack",
    "CusumDetector",
    "DelayAttack",
    "DenialAttack",
    "InjectionAttack",
    "MalformedAttack",
    "ReplayAttack",
    "ResidualDetector",
    "Run",
    "Scenario",
    "StateEstimator",
    "TrackingMPC",
    "WhiteBoxAttack",
    "ZeroDynamicsAttack",
    "simulate",
]
