"""Puts one small fault at a time into a copy of the trusted code. A test has to notice.

There are thousands, so a seed chooses a sample. Each mutant's place in that order comes from its
own text, so a change to the code leaves the rest of the sample as it was. `harmless.toml` lists
those that no test could catch, with the reason.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import Queue

from mutations import Mutant, mutants_of

ROOT = Path(__file__).parents[2]
LEAST = 0.95
PATIENCE = 1500  # Seconds: several times the longest list of tests. Then a loop is endless.
LIBRARY = "src/plantguard/trusted/binding/lib"
BUILD = f"""
{LIBRARY}/baseline.so: $(patsubst %.c,%.o,$(wildcard core/*.c core/*/*.c core/*/*/*.c))
\tgcc -shared $^ -o $@ -lm
%.o: %.c
\tgcc -std=c99 -O2 -fPIC -fno-math-errno -ffp-contract=off -w -Icore -MMD -c $< -o $@
-include $(wildcard core/*.d core/*/*.d core/*/*/*.d)
"""

TUBES = "tube tube_sources endings hints dropouts hidden_states uncertainty parameters input_limits"
TUBES += " order dropout_bounds reuse budget stateful dead_time levels drift aircraft"
FLEETS = "robots planes geometry against_oracle contact onboard maps lost_signals fleet_safety"
FLEETS += " order footprints robot_endings machines points"
POINTS = "trajectory endings against_oracle ladder hints lost_signals input_limits terminal_sets"
# The tests for a path that holds one of these words, the quickest first. The first match counts.
GUARDS = {
    "recurrence loop.py polytope creep": "recurrence trust endings terminal_sets aircraft",
    "enclosure.c taylor smooth sampling tape": "tape tables enclosure tube narrow_features",
    "hovering coasting": FLEETS,
    "geometry robots fleet onboard stride enclosures /estimator blocks": f"{FLEETS} uncertainty",
    "approach shelf budget.h": "reuse budget",
    "adjoint shadow": "remainders enclosure",
    "outputs reachable": "outputs",
    "scanning sizes.py": "modbus_files box_endings",
    "standstill.py switching": "box_endings levels drift stateful",
    "actuators": "actuators running_plants",
    "wheels": "gateway gateway_modes",
    "binding": "binding tape compiler trajectory robots maps folder running_plants",
    "symbolic": "intervals slopes tables tape plant_model integration trust endings tube",
    "trusted/model": "turns integration plant_model sampled_numbers huge_bounds real_dynamics",
    "exact_plant backup trajectory ellipsoid standstill": POINTS,
    "tube tracker dropouts superposition responses templates feedback error_set dynamics": TUBES,
    "drift jitter uncertain_plant zonotope": TUBES,
    "": f"{POINTS} robots binding huge_bounds tube dropouts parameters stateful running_plants "
    "levels",
}


def tests_for(path: str) -> list[str]:
    names = next(
        names for words, names in GUARDS.items() if any(word in path for word in words.split(" "))
    )
    return [
        str(next(ROOT.glob(f"tests/*/test_{name}.py")).relative_to(ROOT)) for name in names.split()
    ]


class Copy:
    """The project in another folder, with a core that is rebuilt file by file."""

    def __init__(self, folder: Path):
        self.folder = folder
        for part in ("core", "src", "tests", "benchmarks", "examples", "docs"):
            shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("*.so"))
        for file in ("hatch_build.py", "pyproject.toml"):
            shutil.copy(ROOT / file, folder)
        (folder / "Makefile").write_text(BUILD)
        # A compiler's warning about an exported mutant is not a test that notices it.
        exporter = folder / "tests/support/exported.py"
        text = exporter.read_text()
        assert '"-Werror"' in text
        exporter.write_text(text.replace('"-Werror"', '"-w"'))

    def builds(self) -> bool:
        return not subprocess.run(["make", "-s"], cwd=self.folder, capture_output=True).returncode

    def passes(self, tests: list[str]) -> bool:
        paths = {"PYTHONPATH": str(self.folder / "src"), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", "--assert=plain", *tests]
        command += ["-k", "not chooses_the_build"]  # A copy has only the build for any processor.
        try:
            done = subprocess.run(
                command,
                cwd=self.folder,
                env=os.environ | paths,
                capture_output=True,
                timeout=PATIENCE,
            )
        except subprocess.TimeoutExpired:
            return False
        return not done.returncode

    def fate_of(self, mutant: Mutant) -> str:
        file = self.folder / mutant.path
        text = file.read_text()
        file.write_text(mutant.applied_to(text))
        try:
            if not self.builds():
                return "not valid"
            return "survived" if self.passes(tests_for(mutant.path)) else "caught"
        finally:
            file.write_text(text)


def sample(count: int, seed: int, words: list[str]) -> dict[Mutant, str]:
    """Each with its changed line."""
    lines = {
        mutant: mutant.line_in((ROOT / mutant.path).read_text()) for mutant in mutants_of(ROOT)
    }
    chosen = [m for m in lines if not words or any(w in f"{m.path}: {lines[m]}" for w in words)]
    chosen.sort(key=lambda m: hashlib.sha256(f"{seed} {m.path} {lines[m]}".encode()).digest())
    return {mutant: lines[mutant] for mutant in chosen[:count]}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only mutants with one in their path or line")
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    lines = sample(given.count, given.seed, given.words)
    harmless = tomllib.loads(Path(__file__).with_name("harmless.toml").read_text())
    idle: Queue[Copy] = Queue()

    def is_harmless(mutant: Mutant) -> bool:
        return lines[mutant].startswith(tuple(harmless.get(mutant.path, ())))

    def fails_unchanged(tests: list[str]) -> bool:
        has_failed = not ((copy := idle.get()).builds() and copy.passes(tests))
        idle.put(copy)
        return has_failed

    def judge(mutant: Mutant) -> str:
        if is_harmless(mutant):
            return "harmless"
        fate = (copy := idle.get()).fate_of(mutant)
        idle.put(copy)
        print(f"{fate:10}{mutant.path}: {lines[mutant]}", flush=True)
        return fate

    workers = min(os.cpu_count() or 1, 4)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(workers) as pool:
        for k in range(workers):
            idle.put(Copy(Path(folder, str(k))))
        # One test that fails anyway would seem to catch every mutant that it is run for.
        used = sorted({test for m in lines if not is_harmless(m) for test in tests_for(m.path)})
        shares = [used[k::workers] for k in range(min(workers, len(used)))]
        for share, has_failed in zip(shares, pool.map(fails_unchanged, shares), strict=True):
            if has_failed:
                sys.exit(f"Some of these fail even on a copy with no mutant: {' '.join(share)}")
        fates = Counter(pool.map(judge, lines))
    print(", ".join(f"{count} {fate}" for fate, count in fates.most_common()))
    return fates["caught"] >= LEAST * (fates["caught"] + fates["survived"]) > 0


if __name__ == "__main__":
    sys.exit(not main())
