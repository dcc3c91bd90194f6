"""Building a CasADi function anew, operation by operation, with some of them changed."""

import itertools
from collections.abc import Callable, Mapping

import casadi as ca

from plantguard.trusted.symbolic.functions import Function, Symbol, function


def replayed(
    traced: Function,
    *,
    calls: Mapping[int, Function] | None = None,
    changed: Callable[[int, Symbol, list[Symbol]], Symbol] = lambda k, value, arguments: value,
) -> Function:
    """`calls` replaces the functions with these hashes. `changed` gets the index and the value of
    each constant and each other operation, and the function's arguments. It returns the value to
    go on with."""
    symbols, nodes = traced.sx_in(), traced.instructions_sx()
    values: dict[int, Symbol] = {}
    result = ca.SX(traced.numel_out(0), 1)
    for k in range(traced.n_instructions()):
        operation, sources = traced.instruction_id(k), traced.instruction_input(k)
        targets = traced.instruction_output(k)
        if operation == ca.OP_INPUT:
            values[targets[0]] = symbols[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            values[targets[0]] = changed(k, ca.SX(traced.instruction_constant(k)), symbols)
        elif operation == ca.OP_OUTPUT:
            result[targets[1]] = values[sources[0]]
        elif operation == ca.OP_CALL:
            called = nodes[k].which_function()
            results = _call((calls or {}).get(hash(called), called), [values[i] for i in sources])
            values.update(zip(targets, results, strict=True))
        else:
            apply = ca.SX.binary if len(sources) == 2 else ca.SX.unary
            values[targets[0]] = changed(
                k, apply(operation, *(values[i] for i in sources)), symbols
            )
    return function(symbols, [result])


def _call(called: Function, entries: list[Symbol]) -> list[Symbol]:
    """From the nonzeros of all its arguments to those of all its results."""
    given = iter(entries)
    arguments = [
        ca.SX(
            called.sparsity_in(i),
            ca.vertcat(ca.SX(0, 1), *itertools.islice(given, called.nnz_in(i))),
        )
        for i in range(called.n_in())
    ]
    return [entry for result in called.call(arguments) for entry in result.nonzeros()]
