"""Choosing a terminal set."""

from collections.abc import Callable, Iterable, Iterator

from plantguard.design.model import ScaledModel
from plantguard.design.progress import report
from plantguard.design.stabilisable import about_parameters
from plantguard.design.terminal.custom import custom, require_invariant
from plantguard.design.terminal.ellipsoid import ellipsoid
from plantguard.design.terminal.family import Family, families, single_point, with_passive_states
from plantguard.design.terminal.polytope import polytope
from plantguard.design.terminal.terminal import NotFound, Terminal, TerminalSet
from plantguard.errors import OptionError

_KINDS = ("rest", "ellipsoid", "polytope")


def choose_terminal(
    model: ScaledModel, wanted: str | TerminalSet | None, among: Iterable[Family] | None = None
) -> Terminal:
    """The first that can be had: a larger family of equilibria first, and then a proved set.

    `among` replaces the search for families.
    """
    report("finding a terminal set")
    if isinstance(wanted, TerminalSet):
        return require_invariant(model, custom(model, wanted))
    if wanted is not None and (not isinstance(wanted, str) or wanted not in _KINDS):
        raise OptionError(
            f"terminal must be None, a TerminalSet or one of {', '.join(map(repr, _KINDS))}, "
            f"got {wanted!r}."
        )
    reasons = []
    for build, family in _candidates(model, wanted, families(model) if among is None else among):
        try:
            return build(model, family)
        except NotFound as reason:
            if not family.passive:
                reasons.append(str(reason))
    reasons = reasons or ["the plant has no flat family of equilibria"]
    advice = "Leave terminal out, or give" if wanted else "Give"
    raise OptionError(
        f"terminal: no {wanted or 'terminal'} set was found, because "
        f"{', and '.join(dict.fromkeys(reasons))}. {advice} the plant an equilibrium well inside "
        "its limits from which the inputs can steer it, or pass "
        "terminal=TerminalSet(constraints, policy). The model must be smooth at its equilibrium: "
        "for friction, write tanh(v / 0.01) in place of sign(v)." + about_parameters(model)
    )


def _candidates(
    model: ScaledModel, wanted: str | None, among: Iterable[Family]
) -> Iterator[tuple[Callable[[ScaledModel, Family], Terminal], Family]]:
    point = single_point(model)
    if wanted == "ellipsoid":
        yield ellipsoid, point
        return
    passive = [] if wanted == "polytope" else list(with_passive_states(model, point))
    prove = wanted == "polytope" or (wanted is None and model.linear)
    # No set is larger than the limits themselves, if the resting input alone holds them.
    if not prove and passive and len(passive[0].passive) == model.moving:
        yield ellipsoid, passive.pop(0)
    for family in among:
        if prove:
            yield polytope, family
        if wanted != "polytope":
            for variant in (*with_passive_states(model, family), family):
                yield ellipsoid, variant
    if prove:
        yield polytope, point
    if wanted is None:
        for variant in (*passive, point):
            yield ellipsoid, variant
