"""CasADi's integrators, written out as Runge-Kutta steps that the core can run and bound."""

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.model.integration import Scheme, as_bound
from plantguard.trusted.model.region import Region
from plantguard.trusted.symbolic.functions import Function, RowEvaluator, function
from plantguard.trusted.symbolic.operations import is_elementary
from plantguard.trusted.symbolic.replay import replayed

_SUBSTEPS = (1, 2, 4, 8, 20, 50)
_EXACT, _NEAR = 1e-8, 2e-5  # Of half a state's range. The second allows for a solver's tolerance.
_POINTS = 48


@np.errstate(all="ignore")
def without_integrators(
    step: Function, dt: float, region: Region, settings: Array
) -> tuple[Function, Array]:
    """The fewest steps that agree with `step` within the limits, under each of the parameters'
    `settings`, and by state the error that is left. If none agree, `step` stays as it is.

    Each integrator is taken to run for `dt`, which that comparison checks.
    """
    integrators, n = (
        [each for each in step.find_functions() if _is_plain_integrator(each)],
        region.n,
    )
    if not integrators:
        return step, np.zeros(n)
    points = np.tile(
        region.drawn(region.centre, _POINTS, np.random.default_rng(0)), (len(settings), 1)
    )
    arguments = points[:, :n], points[:, n:], np.repeat(settings, _POINTS, axis=0)
    true, sizes = RowEvaluator(step)(*arguments)[0], region.sizes(region.centre)[:n]
    tried = []
    for count in _SUBSTEPS:
        calls = {hash(each): _written_out(each, Scheme(count), dt) for each in integrators}
        written = replayed(step, calls=calls)
        tried.append((written, np.abs(RowEvaluator(written)(*arguments)[0] - true).max(0) / sizes))
        if tried[-1][1].max() <= _EXACT:
            break
    enough = min(max(2 * tried[-1][1].max(), _EXACT), _NEAR)
    written, shares = next((each for each in tried if each[1].max() <= enough), (step, 0 * sizes))
    return written, as_bound(shares * sizes, shares)


def _is_plain_integrator(called: Function) -> bool:
    """Of an ordinary equation that does not depend on time, to one end."""
    if called.name_in() != list(ca.integrator_in()) or called.size2_out("xf") != 1:
        return False
    equation = called.oracle()
    others = called.numel_in("z0") + called.numel_out("qf") + equation.numel_in("t")
    return not others and equation.is_a("SXFunction") and is_elementary(equation)


def _written_out(integrator: Function, scheme: Scheme, dt: float) -> Function:
    given = dict(zip(integrator.name_in(), integrator.sx_in(), strict=True))
    x, u, p = given["x0"], given["u"], given["p"]
    ode = function([x, u, p], [integrator.oracle()(x=x, u=u, p=p)["ode"]])
    empty = [ca.SX(integrator.sparsity_out(i)) for i in range(1, integrator.n_out())]
    return ca.Function("f", list(given.values()), [scheme.step(ode, dt)(x, u, p), *empty])
