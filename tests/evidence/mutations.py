"""Small faults in the trusted code: a comparison, a sign, a dropped term or a dropped check.

The allowances for rounding are left alone. They move a bound by its last digits, which no closed
loop can show, so `docs/rounding.md` answers for them.
"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

FOLDERS = ("core/kernel", "src/plantguard/trusted")
_ALLOWANCE = r"(?!(\d \* )?(PG_(SUM_)?ULPS|PG_TINY|PG_LIBRARY|SLACK|1e-\d+)\b)"
_IN_C = [
    ("comparison", r" < (?![^;()]*;[^;]*\+\+)", " > "),
    ("comparison", r" <= (?![^;()]*;[^;]*\+\+)", " >= "),
    ("comparison", r" > ", " < "),
    ("comparison", r" >= ", " <= "),
    ("comparison", r" == ", " != "),
    ("comparison", r" != ", " == "),
    ("comparison", r"(?<=\w) (<=?) (?=[^;()]*;[^;]*\+\+)", r" + 1 \1 "),  # A loop stops early.
    ("sign", rf" \+(=?) {_ALLOWANCE}", r" -\1 "),
    ("sign", rf" -(=?) {_ALLOWANCE}", r" +\1 "),
    ("sign", r"\bfabs\(", "("),
    ("term", rf" ([-+]=?) {_ALLOWANCE}", r" \1 0 * "),
    ("check", r" &&\s+", " && 1 | !!"),
    ("check", r" \|\|\s+", " || 0 & !!"),
    ("check", r"\bif \((?=[^;{]*\)\s*\{?\s*(return|break|continue)\b)", "if (0 && "),
]
_NO_CODE = re.compile(r"/\*.*?\*/|^#.*?$|^enum [^;]*;", re.DOTALL | re.MULTILINE)
_REVERSED = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Eq: ast.NotEq, ast.In: ast.NotIn}
_REVERSED |= {second: first for first, second in _REVERSED.items()}


class Mutant(NamedTuple):
    """`text[start:end]` of a file becomes `new`."""

    path: str
    kind: str
    start: int
    end: int
    new: str

    def applied_to(self, text: str) -> str:
        return text[: self.start] + self.new + text[self.end :]

    def line_in(self, text: str) -> str:
        """The changed line. It names the mutant, and outlasts changes elsewhere in the file."""
        first = text.rfind("\n", 0, self.start) + 1
        return self.applied_to(text)[first:].partition("\n")[0].strip()


def _of_c(text: str) -> Iterator[tuple[str, int, int, str]]:
    code = _NO_CODE.sub(lambda found: "@" * len(found[0]), text)
    for kind, pattern, new in _IN_C:
        for found in re.finditer(pattern, code):
            yield kind, found.start(), found.end(), found.expand(new)


def _changes(node: ast.AST) -> Iterator[tuple[str, ast.expr, ast.expr]]:
    """Each is its kind, the expression that goes, and the one that takes its place."""
    match node:
        case ast.Compare(left, [operator, *others], rights) if type(operator) in _REVERSED:
            yield (
                "comparison",
                node,
                ast.Compare(left, [_REVERSED[type(operator)](), *others], rights),
            )
        case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right):
            if not re.match(r"1e-\d+", ast.unparse(right)):
                other = ast.Sub() if isinstance(operator, ast.Add) else ast.Add()
                yield "sign", node, ast.BinOp(left, other, right)
                yield "term", node, left
        case ast.UnaryOp(ast.USub(), operand):
            yield "sign", node, operand
        case ast.BoolOp(operator, values):
            for i in range(len(values)):
                yield "check", node, ast.BoolOp(operator, values[:i] + values[i + 1 :])
        case ast.If(test, [*_, ast.Raise() | ast.Return() | ast.Continue()]):
            yield "check", test, ast.BoolOp(ast.And(), [ast.Constant(False), test])


def _of_python(text: str) -> Iterator[tuple[str, int, int, str]]:
    starts = [0, *(found.end() for found in re.finditer("\n", text))]
    for node in ast.walk(ast.parse(text)):
        for kind, old, new in _changes(node):
            start = starts[old.lineno - 1] + old.col_offset
            yield (
                kind,
                start,
                starts[old.end_lineno - 1] + old.end_col_offset,
                f"({ast.unparse(new)})",
            )


def mutants_of(root: Path) -> Iterator[Mutant]:
    readers = {".c": _of_c, ".h": _of_c, ".py": _of_python}
    for path in sorted(path for folder in FOLDERS for path in (root / folder).rglob("*")):
        if path.suffix in readers:
            for found in readers[path.suffix](path.read_text("ascii")):
                yield Mutant(path.relative_to(root).as_posix(), *found)
