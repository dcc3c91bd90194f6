"""CasADi's linear lookup tables, written out as arithmetic that the core can run and bound."""

import re
from typing import Any

import casadi as ca
import numpy as np

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function, Symbol, function
from plantguard.trusted.symbolic.replay import replayed

_MOST_ENTRIES = 2500  # Each costs about four operations. A larger table stays a call.


def without_tables(traced: Function) -> Function:
    """The same function, up to rounding. Any other call stays as it is."""
    written = {
        hash(table): found for table in traced.find_functions() if (found := _written_out(table))
    }
    if not written:
        return traced
    return replayed(traced, calls=written)


def _written_out(table: Function) -> Function | None:
    if table.class_name() != "LinearInterpolant" or table.n_in() != 1 or table.size2_in(0) != 1:
        return None
    grids = _grids_of(table)
    if not grids or table.numel_out(0) * np.prod([len(grid) for grid in grids]) > _MOST_ENTRIES:
        return None
    x = ca.SX.sym("x", len(grids))
    knots = np.reshape(np.meshgrid(*grids, indexing="ij"), (len(grids), -1))
    entries = table(knots).full().reshape(-1, *map(len, grids))
    written = function([x], [ca.vertcat(*(_interpolated(each, grids, x) for each in entries))])
    # The grid was read from generated code, so it is checked, also beyond its ends.
    shares = np.random.default_rng(0).uniform(-0.1, 1.1, (len(grids), 200))
    points = knots.min(axis=1, keepdims=True) + shares * np.ptp(knots, axis=1, keepdims=True)
    points = np.hstack([knots, points])
    is_same = np.allclose(
        written(points).full(), table(points).full(), 0, 1e-12 * np.abs(entries).max()
    )
    return written if is_same else None


def _grids_of(table: Function) -> list[Array]:
    """CasADi shows a table's grid nowhere but in the C that it generates."""
    generator = ca.CodeGenerator("table")
    generator.add(table)
    code = generator.dump()
    arrays = dict(re.findall(r"(\w+)\[\d+\] =\s*\{([^}]*)\}", code))
    call = re.search(r"casadi_interpn\(res\[0\], \d+, (\w+), (\w+),", code)
    if not call or not set(call.groups()) <= set(arrays):
        return []
    knots, offsets = (np.array(arrays[name].split(","), dtype=float) for name in call.groups())
    return np.split(knots, offsets[1:-1].astype(int))


def _interpolated(entries: Any, grids: list[Array], x: Symbol) -> Symbol:
    """A line, and a hinge for each knot at which it bends. Over many, a bound then stays tight."""
    if not grids:
        return ca.SX(float(entries))
    grid, at = grids[0], x[x.numel() - len(grids)]
    slopes = [(entries[i + 1] - entries[i]) / gap for i, gap in enumerate(np.diff(grid))]
    terms = [(entries[0], 1), (slopes[0], at - grid[0])]
    terms += [
        (after - before, ca.fmax(at - knot, 0))
        for before, after, knot in zip(slopes, slopes[1:], grid[1:], strict=False)
    ]
    return sum(_interpolated(factor, grids[1:], x) * term for factor, term in terms)
