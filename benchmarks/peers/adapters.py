"""Each peer as `(x, u) -> u`, set up as its own documentation advises.

One that can say that it failed counts that in `failures`.

- IPOPT and fatrop solve one nonlinear program by multiple shooting, started from the last solution
  and its multipliers, to a tolerance of 1e-6 (1e-8 for fatrop on the fleet). For the fleet it is
  the paper's: horizon 3 and all 190 pairs. For a single plant it has plantguard's model and
  terminal set, which is "ellipsoid" for the cart, and "rest" with a smoothed norm for the others.
  fatrop is left out of the injection, where it fails some steps and then hangs.
- IPOPT finds the quadrotor hard, above all at a hover, where the safe command is timed. It gets a
  weight of 1e-5 on the later inputs. Without that it is quicker, but fails every step of its own
  closed loop.
- ampyc 0.0.3 is its predictive filter with Clarabel, on the same horizon and ellipsoid.
- cbfpy 0.1.0 runs in 64 bits on one thread, with elastiqp, after compiling. Its barriers are the
  limits themselves. It gets the best of seven gains and two margins: the fewest violations, and
  then the least correction.
- ORCA (pyrvo 0.4.3) gets the best of five time horizons. Its time includes the Python calls that
  move each robot's data in and out, and its speed limit is a disc inside the others' box.
"""

import os
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

# cbfpy's advice for one small problem at a time. JAX reads these when it is imported.
os.environ.update(JAX_PLATFORMS="cpu", JAX_ENABLE_X64="1", OPENBLAS_NUM_THREADS="1")
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

import cbfpy
import jax.numpy as jnp
import pyrvo
from ampyc.controllers import PSF

import plantguard as pg
from plantguard.design.reach import well_scaled_model
from plantguard.design.terminal.choice import choose_terminal
from plantguard.model.plant import plant_model
from plantguard.trusted.symbolic.functions import jacobian_at

DT, SEPARATION, SPEED = 0.02, 0.2, 2.0


class Ours:
    def __init__(self, wish, system, *options):
        with patch.dict(os.environ, PLANTGUARD_COMPILE=wish):
            self._guard, self.failures = pg.SafetyFilter(system, *options), 0

    def __call__(self, x, u):
        self.decision = self._guard.filter(x, u)
        self.failures += self.decision.status in ("backup", "recovering")
        return self.decision.u


class Ampyc:
    """Its predictive filter, on plantguard's horizon and terminal ellipsoid."""

    def __init__(self, plant, horizon):
        with np.errstate(all="ignore"):
            model = well_scaled_model(plant_model(plant))
            parts = choose_terminal(model, "ellipsoid").shape.parts
        rest, n, m = model.rest, model.n, model.m
        root = jacobian_at(parts.slice("z", [0], [1]), rest, model.scale) / float(parts(rest)[0])

        def box(lower, upper):
            axes = np.eye(len(lower))
            return SimpleNamespace(A=np.vstack([axes, -axes]), b=np.append(upper, -lower))

        a = np.column_stack([plant.step(x, np.zeros(m)) for x in np.eye(n)])
        b = np.column_stack([plant.step(np.zeros(n), u) for u in np.eye(m)])
        limits = {"X": box(*plant.state_bounds), "U": box(*plant.input_bounds)}
        system = SimpleNamespace(n=n, m=m, A=a, B=b, **limits)
        self._filter = PSF(system, SimpleNamespace(N=horizon), root.T @ root, solver="CLARABEL")
        self._plan, self.failures = np.zeros((m, horizon)), 0
        self(rest, model.rest_input)  # CVXPY compiles the problem at the first call.

    def __call__(self, x, u):
        plan, _, error = self._filter.solve(x, {"u_L": u})
        # It gives None when it fails. Its last plan then goes on, as for IPOPT.
        self.failures += error is not None
        self._plan = np.pad(self._plan[:, 1:], ((0, 0), (0, 1))) if error else plan
        return self._plan[:, 0]


class Barrier:
    """cbfpy with its fastest solver, in 64 bits, compiled before the first timed call."""

    def __init__(self, shapes, bound, setting, **functions):
        (n, m), (gain, margin) = map(np.prod, shapes), setting
        for name in {"h_1", "h_2"} & set(functions):
            functions[name] = lambda z, h=functions[name]: h(z) - margin
        members = {name: staticmethod(function) for name, function in functions.items()}
        members |= dict.fromkeys(("alpha", "alpha_2"), staticmethod(lambda h: gain * h))
        config = type("Config", (cbfpy.CBFConfig,), members)(
            *(int(n), int(m), np.full(m, -bound), np.full(m, bound)),
            backend="elastiqp",
            solver_tol=1e-6,
        )
        self._filter, self._shape = cbfpy.CBF.from_config(config).safety_filter, shapes[1]
        for _ in range(20):
            self(np.arange(n, dtype=float), np.zeros(m))

    def __call__(self, x, u):
        return np.asarray(self._filter(x.ravel(), u.ravel())).reshape(self._shape)


def cart_barrier(setting):
    return Barrier(
        ((2,), (1,)),
        3.0,
        setting,
        f=lambda z: jnp.array([z[1], 0.0]),
        g=lambda z: jnp.array([[0.0], [1.0]]),
        h_1=lambda z: jnp.array([2 - z[1], 2 + z[1]]),
        h_2=lambda z: jnp.array([1 - z[0], 1 + z[0]]),
    )


def cart_pole_barrier(setting):
    def rates(z, force):
        sin, cos = jnp.sin(z[2]), jnp.cos(z[2])
        push = force + 0.05 * z[3] ** 2 * sin
        spin = (1.1 * 9.8 * sin - push * cos) / (0.5 * (4 / 3 * 1.1 - 0.1 * cos**2))
        return jnp.array([z[1], (push - 0.05 * spin * cos) / 1.1, z[3], spin])

    tilt = np.radians(12)
    return Barrier(
        ((4,), (1,)),
        10.0,
        setting,
        f=lambda z: rates(z, 0.0),
        g=lambda z: (rates(z, 1.0) - rates(z, 0.0))[:, None],
        h_2=lambda z: jnp.array([2.4 - z[0], 2.4 + z[0], tilt - z[2], tilt + z[2]]),
    )


def fleet_barrier(setting, size, wall, *, wheeled):
    n, (first, second), each = 2 + wheeled, np.triu_indices(size, 1), np.arange(size)

    def g(z):
        if not wheeled:
            return jnp.eye(2 * size)
        gains = jnp.zeros((3 * size, 2 * size)).at[3 * each + 2, 2 * each + 1].set(1.0)
        gains = gains.at[3 * each, 2 * each].set(jnp.cos(z[2::3]))
        return gains.at[3 * each + 1, 2 * each].set(jnp.sin(z[2::3]))

    def h_1(z):
        places = z.reshape(size, n)[:, :2]
        apart = jnp.sum((places[first] - places[second]) ** 2, axis=1) - SEPARATION**2
        return jnp.concatenate([apart, wall - places.ravel(), wall + places.ravel()])

    return Barrier(((size, n), (size, 2)), SPEED, setting, f=jnp.zeros_like, g=g, h_1=h_1)


class Orca:
    """For robots that can move any way. Its speed limit is a disc, here inside the input box."""

    def __init__(self, horizon, size, wall):
        self._world = world = pyrvo.RVOSimulator()
        radius, speed = SEPARATION / 2, SPEED
        world.set_time_step(DT)
        world.set_agent_defaults(
            SEPARATION + 2 * speed * horizon, 10, horizon, horizon, radius, speed
        )
        for _ in range(size):
            world.add_agent((0.0, 0.0))
        edge = wall + radius  # Clockwise, which keeps the robots inside.
        world.add_obstacle([(-edge, -edge), (-edge, edge), (edge, edge), (edge, -edge)])
        world.process_obstacles()

    def __call__(self, x, u):
        world = self._world
        for i, (place, wanted) in enumerate(zip(x.tolist(), u.tolist(), strict=True)):
            world.set_agent_position(i, place)
            world.set_agent_pref_velocity(i, wanted)
        world.do_step()
        return np.array([world.get_agent_velocity(i).to_tuple() for i in range(len(x))])
