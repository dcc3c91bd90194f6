"""Judges what `make coverage` has measured, in the folder that is given.

It fails if either trusted folder has under 98% of its lines covered, or if a line that no test ran
has no reason in `uncovered.toml`.
"""

import json
import sys
import tomllib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
LEAST = 0.98


class Measured(NamedTuple):
    lines: int
    missed: list[tuple[str, int]]
    branches: int
    taken: int


def of_c(report) -> Measured:
    """A line of a header is listed once for each file that has its function."""
    lines, branches = Counter(), Counter()
    for file in report["files"]:
        for line in file["lines"]:
            place = file["file"], line["line_number"]
            lines[place] += line["count"]
            for index, branch in enumerate(line["branches"]):
                branches[place, index] += branch["count"]
    missed = [place for place, count in lines.items() if not count]
    return Measured(len(lines), missed, len(branches), sum(map(bool, branches.values())))


def of_python(report) -> Measured:
    totals = report["totals"]
    missed = [(path, n) for path, file in report["files"].items() for n in file["missing_lines"]]
    return Measured(
        totals["num_statements"], missed, totals["num_branches"], totals["covered_branches"]
    )


def unexplained(missed) -> list[str]:
    """A reason goes by the start of its line, so it outlasts changes elsewhere in the file."""
    reasons = tomllib.loads(Path(__file__).with_name("uncovered.toml").read_text("utf-8"))
    found = []
    for path, number in missed:
        text = (ROOT / path).read_text("utf-8").splitlines()[number - 1].strip()
        if not text.startswith(tuple(reasons.get(path, ()))):
            found.append(f"{path}:{number}: {text}")
    return found


def main(folder: str) -> bool:
    is_enough = True
    for name, read, file in (("Kernel", of_c, "c.json"), ("Python", of_python, "python.json")):
        lines, missed, branches, taken = read(json.loads(Path(folder, file).read_text("utf-8")))
        share = 1 - len(missed) / lines
        print(
            f"{name}: {share:.1%} of {lines} lines, {taken / branches:.1%} of {branches} branches"
        )
        for line in (lacking := unexplained(missed)):
            print(f"  No test and no reason: {line}")
        is_enough &= share >= LEAST and not lacking
    return is_enough


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
