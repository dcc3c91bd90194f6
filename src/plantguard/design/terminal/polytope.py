"""The maximal invariant polytope of a linear plant under LQR feedback."""

import casadi as ca
import numpy as np
from scipy.optimize import linprog

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.ellipsoid import best_design, limits_under, row_name
from plantguard.design.terminal.family import Family
from plantguard.design.terminal.terminal import UNNAMED, NotFound, Shape, Terminal, TerminalInfo
from plantguard.model.arrays import Array
from plantguard.model.kernel import function, sparse, value_at

_MOST_FACETS = 400
_TAPER = 0.05
_REDUNDANT = 1e-11
_EVIDENCE = "invariance proved by linear programs, to within 1e-10"


def polytope(model: ScaledModel, family: Family) -> Terminal:
    if not model.linear:
        raise NotFound("a polytope needs linear dynamics and limits, and no angles that wrap")
    if len(model.limit_names) > _MOST_FACETS / 4:
        raise NotFound(f"the invariant polytope would have more than {_MOST_FACETS} facets")
    regulator = best_design(model, family).regulator
    limits = limits_under(model, regulator)
    rows, room = -model.jacobian_at_rest(limits), value_at(limits, model.rest)

    # Towards a limit on where the plant may rest, infinitely many steps would each add a facet.
    # A slight taper ends that after finitely many, and keeps rest on the limit in the set.
    settled = rows @ regulator.settle
    varying = np.flatnonzero(np.abs(settled).max(axis=1, initial=0) > 1e-9)
    tapers = _TAPER * np.vstack([regulator.ball, -regulator.ball])
    rows = np.vstack([rows, *(settled[i] + tapers for i in varying)])
    sources = [*range(len(room)), *np.repeat(varying, len(tapers)).tolist()]
    rows, sources = _invariant(model.a + model.b @ regulator.gain, rows, room, sources)
    room, names = room[sources], [row_name(model, source) for source in sources]

    x, _ = model.symbols()
    values = ca.vertcat(room - sparse(rows) @ model.error(x, model.rest), 1)
    shape = Shape(function([x], [values, ca.SX(0, 1)]), np.zeros(values.numel()), [*names, UNNAMED])
    what = f"invariant polytope with {len(rows)} facets around {family}"
    info = TerminalInfo("polytope", True, what, _EVIDENCE)
    return Terminal(info, shape.margin(), regulator.policy(model), shape)


def _invariant(
    closed: Array, rows: Array, room: Array, sources: list[int]
) -> tuple[Array, list[int]]:
    """The largest invariant subset of `rows @ e <= room[sources]` under `e+ = closed @ e`.

    Every facet, one step on, either is implied by the others or joins them.
    """
    facets, sources = list(rows), list(sources)
    index = 0
    while index < len(facets):
        if len(facets) > _MOST_FACETS:
            raise NotFound(f"the invariant polytope has more than {_MOST_FACETS} facets")
        row = facets[index] @ closed
        if not _implied(row, room[sources[index]], np.array(facets), room[sources]):
            facets.append(row)
            sources.append(sources[index])
        index += 1
    return np.array(facets).reshape(len(facets), len(closed)), sources


def _implied(row: Array, side: float, rows: Array, room: Array) -> bool:
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(-row, rows, room, bounds=(None, None), options=tolerances)
    return bool(result.status == 0 and -result.fun <= side + _REDUNDANT)
