"""The maximal invariant polytope of a linear plant under LQR feedback."""

import casadi as ca
import numpy as np

from plantguard.design.model import ScaledModel
from plantguard.design.terminal.ellipsoid import best_design, row_name
from plantguard.design.terminal.family import Family
from plantguard.design.terminal.terminal import UNNAMED, NotFound, Shape, Terminal, TerminalInfo
from plantguard.trusted.symbolic.functions import function
from plantguard.trusted.terminal.polytope import MOST_FACETS, invariant_polytope, limits_under

_TAPER = 0.05
_EVIDENCE = "invariance proved by linear programs, to within 1e-10"


def polytope(model: ScaledModel, family: Family) -> Terminal:
    if not model.linear:
        raise NotFound("a polytope needs linear dynamics and limits, and no angles that wrap")
    if family.bend:
        raise NotFound("a polytope needs an equilibrium that the parameters do not move")
    if len(model.limit_names) > MOST_FACETS / 4:
        raise NotFound(f"the invariant polytope would have more than {MOST_FACETS} facets")
    regulator = best_design(model, family).regulator

    # Towards a limit on where the plant may rest, infinitely many steps would each add a facet.
    # A slight taper ends that after finitely many, and keeps rest on the limit in the set.
    settled = -model.jacobian_at_rest(limits_under(model, regulator.law)) @ regulator.settle
    varying = np.flatnonzero(np.abs(settled).max(axis=1, initial=0) > 1e-9)
    tapers = _TAPER * np.vstack([regulator.ball, -regulator.ball])
    cuts = (settled[varying, None] + tapers).reshape(-1, model.n)
    found = invariant_polytope(
        model, regulator.gain, cuts, np.repeat(varying, len(tapers)).tolist()
    )
    if found is None:
        raise NotFound(f"the invariant polytope has more than {MOST_FACETS} facets")

    (x, _), margin = model.symbols(), found.ending.record.terminal
    names = [*(row_name(model, source) for source in found.sources), UNNAMED]
    shape = Shape(function([x], [margin(x), ca.SX(0, 1)]), np.zeros(len(names)), names)
    what = f"invariant polytope with {len(found.sources)} facets around {family}"
    info = TerminalInfo("polytope", True, what, _EVIDENCE)
    return Terminal(info, margin, found.ending.record.policy, shape, found.ending)
