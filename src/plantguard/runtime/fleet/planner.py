"""Proposes first inputs for a fleet. Every plan goes on by braking, so only they are optimised."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from plantguard.decision import Plan
from plantguard.design.body import Body
from plantguard.design.drive import Drive
from plantguard.model.arrays import Array, Mask, clip
from plantguard.model.fleet import FleetModel
from plantguard.model.kernel import Kernel, RowKernel, function
from plantguard.runtime.clock import Clock
from plantguard.runtime.command import Command
from plantguard.runtime.fleet.clusters import TOLERANCE, Aim, Clusters
from plantguard.runtime.fleet.rows import OFF_REST, Lineariser, Scope
from plantguard.runtime.fleet.way_out import WayOut
from plantguard.runtime.fleet.world import World
from plantguard.runtime.planning import Proposal

# Lengths are in scaled inputs, where each input's range is 2.
_ITERATIONS = 6
_SETTLED = 0.05
_STRAGGLERS = 0.02  # Of the robots. So few are not worth a round, where each round is feasible.
_FARTHEST_GOAL = 100.0  # A larger command would only cost the QP its precision.
_PAUSE = 4  # Calls in a jam that go without a second search, after one that found nothing.
_BYSTANDER = 1e-3  # While recovering, the weight of a robot that does not have to make way.


class FleetPlanner:
    """With `holds_idle`, recovery too brakes each robot that has no command."""

    holds_idle = False

    def __init__(
        self,
        fleet: FleetModel,
        body: Body,
        world: World,
        horizon: int,
        weights: Array,
        clock: Clock,
    ) -> None:
        self._fleet, self._body, self._clock = fleet, body, clock
        self._lower, self._upper = fleet.robot.input_bounds
        self._lineariser, self.drive = (
            Lineariser(fleet, body, world, horizon),
            Drive(fleet, body, horizon),
        )
        self._way_out = WayOut(fleet, body, world, self.drive)
        self._free, self._scale = self._lineariser.free, self._lineariser.scale
        scaled = weights[self._free] * self._scale**2
        self._weights = np.tile(scaled / scaled.max(), (fleet.size, 1))
        lower, upper = (self._scaled(np.tile(b, (fleet.size, 1))) for b in fleet.robot.input_bounds)
        self._box, self._far_box = (lower, upper), (lower - _FARTHEST_GOAL, upper + _FARTHEST_GOAL)
        self._rest = self._scaled(fleet.rest)
        self._pause = 0
        self._nudge = np.random.default_rng(0).uniform(-0.5, 0.5, lower.shape)
        self._brakes, self._slack = RowKernel(body.brake), RowKernel(body.slack)
        state, first = body.step.sx_in()
        size, m = fleet.rest.shape
        self._rollout = Kernel(
            function(
                [state, first], [ca.horzcat(*part) for part in body.braked(state, first, horizon)]
            ).map(size),
            [(size, body.n), (size, m), (size, horizon + 1, body.n), (size, horizon, m)],
        )

    def reset(self) -> None:
        self._pause = 0

    def tails(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        yield Proposal(self._wanted(state, command))

    def optimised(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        brake, wanted = self._brake(state), self._wanted(state, command)
        scope, (lower, upper) = self._lineariser.scope(state, brake), self._box
        target = clip(self._scaled(command.values), *self._far_box)
        if command.fault:
            held, braking = ~command.usable[:, None], self._scaled(brake)
            lower, upper, target = (np.where(held, braking, z) for z in (lower, upper, target))
        aim, swept = Aim(target, self._weights, lower, upper), self._fleet.between_samples

        # Rows that are exact in the inputs admit braking wherever they are taken.
        exact = not (self._body.inertial or scope.hazards)
        start = stored.inputs[0] if stored else wanted if exact else brake
        z = self._descend(state, scope, aim, self._scaled(start), brake, swept=swept)
        if z is None and not exact:
            z = self._descend(state, scope, aim, self._scaled(brake), brake, swept=swept)
        if z is not None and exact and not swept:
            z = self._leave_saddle(state, scope, aim, z)
        if z is not None:
            yield Proposal(self._unscaled(z, wanted))
            if (
                not exact
                and (closer := self._descend(state, scope, aim, z, brake, swept=swept)) is not None
            ):
                yield Proposal(self._unscaled(z := closer, wanted))
        nearest = wanted if z is None else self._unscaled(z, wanted)
        braked = self._brake_offenders(state, scope, nearest, brake)
        if self._body.inertial:
            # A box at rest has a kink that can defeat the search. It must not cost the steering.
            yield Proposal(self._turned_on_the_spot(state, braked, wanted))
        yield Proposal(braked)

    def backups(self, state: Array, command: Command, stored: Plan | None) -> Iterator[Proposal]:
        # Every stored plan is one step and then braking, so shifted it is braking throughout.
        yield Proposal(self._brake(state))

    def recovery(self, state: Array, command: Command, stored: Plan | None) -> Plan:
        """No limit gets worse than by braking. Robots that break one turn and move to mend it."""
        brake, way_out = self._brake(state), self._way_out
        scope, last = self._lineariser.scope(state, brake), stored.inputs[0] if stored else brake
        ways = way_out.ways(self._rollout(state, brake)[0])
        goal, involved = (
            way_out.driven(state, ways, self._wanted(state, command), brake),
            np.asarray(ways.any(axis=1)),
        )
        if self._body.inertial:
            goal = way_out.steered(state, ways, goal, last, held_up=involved)
        weights = self._weights * np.where(involved, 1, _BYSTANDER)[:, None]
        held = ~command.usable[:, None] & self.holds_idle
        goal = np.where(held, brake, goal)
        box = (np.where(held, self._scaled(brake), bound) for bound in self._box)
        aim = Aim(self._scaled(goal), weights, *box)
        z = self._descend(state, scope, aim, self._scaled(brake), brake)
        first = self._brake_offenders(
            state, scope, goal if z is None else self._unscaled(z, goal), brake
        )
        if self._body.inertial:
            first = self._turned_on_the_spot(state, first, goal)
        else:
            # Steering moves nothing within the step, so it can be chosen last.
            got, asked = (np.abs(u - brake) @ self.drive.drives for u in (first, goal))
            steered = way_out.steered(state, ways, first, last, held_up=got < asked / 2)
            steered[:, self._free] = first[:, self._free]
            first = np.where(held, brake, steered)
        states, inputs = self._rollout(state, np.where(np.isfinite(first), first, brake))
        return Plan(states.swapaxes(0, 1).copy(), inputs.swapaxes(0, 1).copy())

    def _turned_on_the_spot(self, state: Array, first: Array, goal: Array) -> Array:
        """A robot that cannot drive still steers as in `goal`, if that changes none of its room."""
        turning = np.where(self.drive.drives, first, goal)
        rooms = []
        for inputs in (first, turning):
            states = self._rollout(state, inputs)[0]
            slack = self._slack(states.reshape(-1, states.shape[-1]))[0].reshape(len(state), -1)
            places = states[..., self._body.corners[0]].reshape(len(state), -1)
            rooms.append(np.hstack([np.minimum(slack, 0), places]))
        return np.where(
            np.all(np.abs(rooms[0] - rooms[1]) < 1e-14, 1, keepdims=True), turning, first
        )

    def _brake(self, state: Array) -> Array:
        return self._brakes(state)[0].copy() if self._body.inertial else self._fleet.rest

    def _wanted(self, state: Array, command: Command) -> Array:
        if not command.fault:
            return command.admissible
        return np.where(command.usable[:, None], command.admissible, self._brake(state))

    def _descend(
        self,
        state: Array,
        scope: Scope,
        aim: Aim,
        start: Array,
        brake: Array,
        *,
        swept: bool = True,
        nudge: Array | None = None,
    ) -> Array | None:
        """Alternate between choosing rows and solving for them. Each round gets nearer the target.

        The first rows are swept, which admit braking. With a `nudge` they are taken there
        instead, and there may be no result.
        """
        best, unsettled, guess = None, None, brake.copy()
        one_sided = self._body.boxed and not self._body.inertial
        if one_sided:
            rest = self._scaled(guess)
            side = np.where(aim.target < rest, -1, 1)
            aim = aim._replace(
                lower=np.where(side > 0, rest, aim.lower), upper=np.where(side < 0, rest, aim.upper)
            )
        fallback, clusters = self._scaled(guess), Clusters(scope.pairs, *start.shape)
        earlier = None
        for iteration in range(_ITERATIONS):
            if self._clock.expired():
                break
            around = start + nudge if best is None and nudge is not None else start
            if one_sided:
                around = rest + side * np.maximum(side * (around - rest), OFF_REST)
            guess[:, self._free] = around * self._scale
            rows = self._lineariser.rows(
                state, guess, scope, swept=swept or (best is None and nudge is None)
            )
            if self._body.inertial and iteration:
                # A way to rest has kinks. The rows from both sides of one stop the search cycling.
                rows = earlier = rows.with_binding(earlier, start) if earlier else rows
            if (z := clusters.solve(aim, rows, fallback, unsettled, self._clock)) is None:
                break
            unsettled = np.maximum.reduce(np.abs(z - start), axis=1) >= _SETTLED
            best = start = fallback = z
            if np.count_nonzero(unsettled) <= _STRAGGLERS * len(z) * (not self._body.inertial):
                break
        return best

    def _leave_saddle(self, state: Array, scope: Scope, aim: Aim, z: Array) -> Array:
        """Search again from an uneven guess when robots are held at a standstill.

        A symmetric jam is stationary, although it would buckle if some robots gave way.
        """
        stalled = np.abs(z - self._rest) < np.abs(aim.target - z) / 100
        if np.count_nonzero(stalled) < 2:
            return z
        if self._pause:
            self._pause -= 1
            return z
        other = self._descend(
            state, scope, aim, z, self._fleet.rest, swept=False, nudge=stalled * self._nudge
        )
        if other is not None:
            old, new = (np.sum(aim.weights * (option - aim.target) ** 2) for option in (z, other))
            if new < 0.999 * old:
                return other
        self._pause = _PAUSE
        return z

    def blocked(self, state: Array, wanted: Array) -> Mask:
        """The robots that are told to drive into another robot or a hazard."""
        brake, z = self._brake(state), self._scaled(wanted)
        rows = self._lineariser.rows(state, brake, self._lineariser.scope(state, brake), swept=True)
        broken = np.flatnonzero((rows.reached(z) < rows.values[:, -2])[: rows.shared])
        slopes, robots = rows.values[broken, :-2].reshape(-1, 2, z.shape[1]), rows.robots[broken]
        into = np.vecdot(slopes, (z - self._rest)[robots]) < 0
        return np.bincount(robots[into], minlength=len(z)) > 0

    def _brake_offenders(self, state: Array, scope: Scope, inputs: Array, brake: Array) -> Array:
        """`inputs` with each robot braking that would break a row, and then each that it blocks."""
        inputs, z_brake = inputs.copy(), self._scaled(brake)
        while True:
            rows = self._lineariser.rows(
                state, inputs, scope, swept=self._fleet.between_samples or not self._body.inertial
            )
            z, floor = self._scaled(inputs), rows.values[:, -1] - 2 * TOLERANCE
            moving, stopped_any = (z != z_brake).any(axis=1), False
            while True:
                involved = rows.robots[~(rows.reached(z) >= floor)].ravel()
                if not moving[involved].any():
                    break
                moving[involved], z[involved], stopped_any = False, z_brake[involved], True
            if not stopped_any:
                return inputs
            inputs[np.ix_(~moving, self._free)] = brake[np.ix_(~moving, self._free)]

    def _scaled(self, inputs: Array) -> Array:
        return np.asarray(inputs.take(self._free, axis=1) / self._scale)

    def _unscaled(self, z: Array, admissible: Array) -> Array:
        """Inputs from `z`. What the QP left alone keeps the command's own bits."""
        wanted, solved = admissible.take(self._free, axis=1), z * self._scale
        inputs = admissible.copy()
        inputs[:, self._free] = np.where(np.abs(solved - wanted) < 1e-14, wanted, solved)
        return clip(inputs, self._lower, self._upper)
