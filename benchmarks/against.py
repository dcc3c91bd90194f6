"""This tree against an earlier commit that needs no build, in turns. Give the commit's name."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

ROOT, ROUNDS = Path(__file__).parent.parent, 3
CASES = {
    "10,000 robots": "scale.drive(*scale.heaps(10_000), 200)[1]",
    "On board a unicycle": "inertia.onboard(pg.plants.unicycle(), 9)[0]",
    "On board a dynamic unicycle": "inertia.onboard(pg.plants.dynamic_unicycle(), 9)[0]",
}


def measure(source: Path, expression: str) -> np.ndarray:
    """The median and the mean, in milliseconds."""
    code = f"import inertia, scale, plantguard as pg; print(*{expression})"
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (source, ROOT / "benchmarks")))}
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | paths)
    times = np.array(printed.split(), float)
    return np.array([np.median(times), times.mean()])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", sys.argv[1], "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder, filter="data")
        for name, expression in CASES.items():
            sources = (Path(folder, "src"), ROOT / "src")
            rounds = [[measure(source, expression) for source in sources] for _ in range(ROUNDS)]
            then, now = np.median(rounds, axis=0)
            print(
                f"{name}: median {now[0]:.3f} ms against {then[0]:.3f}, {then[0] / now[0]:.1f} "
                f"times; mean {now[1]:.3f} against {then[1]:.3f}, {then[1] / now[1]:.1f} times",
                flush=True,
            )
