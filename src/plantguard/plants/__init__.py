"""Ready-made plants."""

from plantguard.plants._arm.plant import arm
from plantguard.plants._bicycle import bicycle
from plantguard.plants._cart_pole import cart_pole
from plantguard.plants._drone import drone
from plantguard.plants._dynamic_unicycle import dynamic_unicycle
from plantguard.plants._pendulum import pendulum
from plantguard.plants._planar_quadrotor import planar_quadrotor
from plantguard.plants._point_mass import point_mass
from plantguard.plants._power_grid import power_grid
from plantguard.plants._quadrotor import quadrotor
from plantguard.plants._quadruple_tank import quadruple_tank
from plantguard.plants._stirred_reactor import stirred_reactor
from plantguard.plants._unicycle import unicycle
from plantguard.plants._water_tank import water_tank
from plantguard.plants._wheeled_base import wheeled_base

__all__ = [
    "arm",
    "bicycle",
    "cart_pole",
    "drone",
    "dynamic_unicycle",
    "pendulum",
    "planar_quadrotor",
    "point_mass",
    "power_grid",
    "quadrotor",
    "quadruple_tank",
    "stirred_reactor",
    "unicycle",
    "water_tank",
    "wheeled_base",
]
