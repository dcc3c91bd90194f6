"""The torques that a rigid arm needs, by the recursive Newton-Euler algorithm.

Each vector is in the frame of its own body. Gravity enters as an upward acceleration of the root.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from plantguard.plants._arm.chain import Chain, axis_of
from plantguard.plants._arm.urdf import Tag
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Symbol

_GRAVITY = 9.80665
_MOMENTS = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")


class Inertia(NamedTuple):
    """About a body's origin. `moment` is the mass times the centre of mass."""

    mass: float
    moment: Array
    tensor: Array


class Dynamics:
    """The bodies' inertias.

    Attributes:
        damped: The joints with friction or damping, which the torques leave out.
        guessed: The moving links that have a shape or a mass, but no whole <inertial>.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._inertias = dict.fromkeys(chain.bodies, Inertia(0, np.zeros(3), np.zeros((3, 3))))
        self.damped = [
            joint.name
            for joint in (body.joint for body in chain.bodies.values())
            if any(joint.tag.part("dynamics").number(key, 0) for key in ("damping", "friction"))
        ]
        self.guessed: list[str] = []
        for link, (body, frame) in chain.mounts.items():
            tag = chain.urdf.links[link]
            if not body:
                continue
            own, sofar = _read_inertia(tag.part("inertial"), frame), self._inertias[body]
            self._inertias[body] = Inertia(
                sofar.mass + own.mass, sofar.moment + own.moment, sofar.tensor + own.tensor
            )
            inertial = tag.part("inertial")
            is_solid = own.mass > 0 or tag.each("collision") or tag.each("visual")
            is_whole = inertial.each("inertia") and inertial.each("mass")
            if (is_solid or inertial.each("inertia")) and not is_whole:
                self.guessed.append(link)

    def torques(self, speeds: Symbol, accelerations: Symbol, gravity: float = _GRAVITY) -> Symbol:
        """At the positions `chain.q`. For a joint that slides, it is a force."""
        chain, total = self._chain, ca.SX.zeros(len(self._chain.joints))
        forces, moments = self._wrenches(speeds, accelerations, gravity)
        for k, body in reversed(chain.bodies.items()):
            i, ratio, _ = chain.drive(body)
            load = forces[k] if body.joint.kind == "prismatic" else moments[k]
            total[i] += ratio * ca.dot(axis_of(body.joint), load)
            if body.parent:
                turn, shift = chain.steps[k][:3, :3], chain.steps[k][:3, 3]
                forces[body.parent] += (force := turn @ forces[k])
                moments[body.parent] += turn @ moments[k] + ca.cross(shift, force)
        return total

    def mass_matrix(self) -> Symbol:
        """A column holds the torques that accelerate one joint, at rest and without gravity."""
        units = np.eye(len(self._chain.joints))
        columns = ca.horzcat(*(self.torques(0 * unit, unit, 0) for unit in units))
        return ca.tril2symm(ca.tril(columns))

    def _wrenches(
        self, speeds: Symbol, accelerations: Symbol, gravity: float
    ) -> tuple[dict[int, Symbol], dict[int, Symbol]]:
        """The force and the moment that each body alone needs for its motion."""
        chain, forces, moments = self._chain, {}, {}
        # The angular velocity, the angular acceleration, and the origin's acceleration.
        motions = {0: (ca.SX.zeros(3), ca.SX.zeros(3), ca.SX([0, 0, gravity]))}
        for k, body in chain.bodies.items():
            back, shift = chain.steps[k][:3, :3].T, chain.steps[k][:3, 3]
            omega, alpha, a = motions[body.parent]
            a = back @ (a + ca.cross(alpha, shift) + ca.cross(omega, ca.cross(omega, shift)))
            omega, alpha, (i, ratio, _) = back @ omega, back @ alpha, chain.drive(body)
            axis = ca.SX(ratio * axis_of(body.joint))
            if body.joint.kind == "prismatic":
                a = a + 2 * ca.cross(omega, axis * speeds[i]) + axis * accelerations[i]
            else:
                alpha = alpha + ca.cross(omega, axis * speeds[i]) + axis * accelerations[i]
                omega = omega + axis * speeds[i]
            motions[k] = omega, alpha, a
            mass, moment, tensor = map(ca.SX, self._inertias[k])
            forces[k] = (
                mass * a + ca.cross(alpha, moment) + ca.cross(omega, ca.cross(omega, moment))
            )
            moments[k] = tensor @ alpha + ca.cross(omega, tensor @ omega) + ca.cross(moment, a)
        return forces, moments


def _read_inertia(inertial: Tag, frame: Array) -> Inertia:
    """In the frame of the link's body. A mass without an <inertia> is a point."""
    mass, placed = inertial.part("mass").number("value", 0), frame @ inertial.placement()
    own = np.reshape([inertial.part("inertia").number(key, 0) for key in _MOMENTS], (3, 3))
    if mass < 0 or np.diag(own).min() < 0:
        raise inertial.fault("has a mass or a moment of inertia below zero")
    turn, centre = placed[:3, :3], placed[:3, 3]
    shifted = mass * (centre @ centre * np.eye(3) - np.outer(centre, centre))
    return Inertia(mass, mass * centre, turn @ own @ turn.T + shifted)
