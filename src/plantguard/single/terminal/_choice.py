"""Choosing a terminal set."""

from collections.abc import Callable

from plantguard.errors import OptionError
from plantguard.single._model import Model
from plantguard.single.terminal._custom import custom
from plantguard.single.terminal._ellipsoid import ellipsoid
from plantguard.single.terminal._family import Family, families, single_point
from plantguard.single.terminal._polytope import polytope
from plantguard.single.terminal._terminal import NotFound, Terminal, TerminalSet

_KINDS = ("rest", "ellipsoid", "polytope")


def choose_terminal(model: Model, wanted: str | TerminalSet | None) -> Terminal:
    """The first that can be had: a larger family of equilibria first, and then a proved set."""
    if isinstance(wanted, TerminalSet):
        return custom(model, wanted)
    if wanted is not None and (not isinstance(wanted, str) or wanted not in _KINDS):
        raise OptionError(
            f"terminal must be None, a TerminalSet or one of {', '.join(map(repr, _KINDS))}, "
            f"got {wanted!r}."
        )
    places = [] if wanted == "ellipsoid" else list(families(model))
    if wanted != "rest":
        places.append(single_point(model))
    builders: list[Callable[[Model, Family], Terminal]] = []
    if wanted == "polytope" or (wanted is None and model.linear):
        builders.append(polytope)
    if wanted != "polytope":
        builders.append(ellipsoid)

    reasons = [] if places else ["the plant has no flat family of equilibria"]
    for family in places:
        for build in builders:
            try:
                return build(model, family)
            except NotFound as reason:
                reasons.append(str(reason))
    mend = "Leave terminal out, or give" if wanted else "Give"
    raise OptionError(
        f"terminal: no {wanted or 'terminal'} set was found, because "
        f"{', and '.join(dict.fromkeys(reasons))}. {mend} the plant an equilibrium well inside "
        "its limits from which the inputs can steer it, or pass "
        "terminal=TerminalSet(constraints, policy)."
    )
