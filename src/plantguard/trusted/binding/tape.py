"""A CasADi function as a tape for the core's interpreter, and that tape as C."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import Function
from plantguard.trusted.symbolic.operations import CODES, OPERATIONS, is_elementary


class Tape(NamedTuple):
    """As `pg_function` has it. Each row of `instructions` is an operation, a result, a and b."""

    sizes: tuple[int, int, int]
    constants: Array
    register_count: int
    instructions: NDArray[np.intc]


def sizes_of(function: Function) -> tuple[int, int, int]:
    """Of the arguments a and b, and of the result."""
    second = function.numel_in(1) if function.n_in() > 1 else 0
    return function.numel_in(0), second, function.numel_out(0)


def record(function: Function) -> Tape | None:
    """None if the function has a part that the core cannot run, such as a call to another."""
    if not is_elementary(function):
        return None
    sizes = sizes_of(function)
    # Until the constants are counted, their registers are numbered downwards from -1.
    constants: dict[str, int] = {}
    registers: dict[int, int] = {}
    rows = []

    def constant(value: float) -> int:
        return constants.setdefault(value.hex(), -1 - len(constants))

    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_CONST:
            registers[targets[0]] = constant(function.instruction_constant(k))
        elif operation == ca.OP_INPUT:
            registers[targets[0]] = sources[0] * sizes[0] + sources[1]
        elif operation == ca.OP_OUTPUT:
            rows.append((0, targets[1], registers[sources[0]], registers[sources[0]]))
        else:
            a = constant(1.0) if operation == ca.OP_INV else registers[sources[0]]
            b, registers[targets[0]] = registers[sources[-1]], sizes[0] + sizes[1] + targets[0]
            rows.append((CODES[operation], registers[targets[0]], a, b))
    instructions = np.array(rows, dtype=np.intc).reshape(-1, 4)
    instructions[:, 2:] += len(constants)
    instructions[instructions[:, 0] != 0, 1] += len(constants)
    values = np.array([float.fromhex(text) for text in reversed(constants)])
    return Tape(sizes, values, len(values) + sizes[0] + sizes[1] + function.sz_w(), instructions)


def as_c(name: str, tape: Tape) -> str:
    """A `pg_routine` that gives the same bits as the interpreter, if nothing is fused."""
    texts, templates = [literal(value) for value in tape.constants], list(OPERATIONS.values())
    for letter, size in zip("ab", tape.sizes, strict=False):
        texts += [f"{letter}[{i}]" for i in range(size)]
    values, lines = dict(enumerate(texts)), []
    for k, (operation, result, a, b) in enumerate(tape.instructions.tolist()):
        expression = templates[operation].format(a=values[a], b=values[b])
        if operation:
            values[result] = f"r{k}"
        lines.append(
            f"  {f'const double r{k}' if operation else f'out[{result}]'} = {expression};\n"
        )
    arguments = "const double *restrict a, const double *restrict b, double *restrict out"
    return f"void {name}({arguments}) {{\n  (void)a, (void)b, (void)out;\n{''.join(lines)}}}\n"


def literal(value: float) -> str:
    """Exactly, in C."""
    if math.isnan(value):
        return "NAN"
    return f"({value.hex().replace('inf', 'HUGE_VAL')})"
