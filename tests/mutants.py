"""Breaks each check of the verifiers in turn, in a copy of the source. A test has to notice.

Give part of a file's name to try only its mutants.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent
SINGLE, FLEET = "core/test_single_verifier.py", "core/test_fleet_verifier.py"
TUBE, PLANES = "core/test_tube_verifier.py", "core/test_planes.py"

# For each file: the tests that guard it, and pairs of a text and what replaces it.
MUTANTS = {
    ("runtime/single/verifier.py", SINGLE): [
        ("inputs.shape != self._shape", "False"),
        ("(inputs >= self._lower) & ", ""),
        (" & (inputs <= self._upper)", ""),
        ("np.nan_to_num([self._lower, self._upper])", "self._lower, self._upper"),
        ("first_breach(slack, stored=stored)", "None"),
        ("first_breach(slack, stored=stored)", "first_breach(slack[1:], stored=stored)"),
        ("first_breach(slack, stored=stored)", "first_breach(slack[:-1], stored=stored)"),
        ("first_breach(slack, stored=stored)", "first_breach(slack, stored=True)"),
        ("model.strict_slack", "model.slack"),
        ("not every(np.isfinite(states))", "False"),
        ("not every(margin[1] >= -ROUNDING)", "False"),
        ("not every(margin[1] >= -ROUNDING)", "np.any(margin[1] < -ROUNDING)"),
        ("terminal_margin(states[-1])", "terminal_margin(states[-2])"),
        ("margin[0, ~(margin[0] >= -INHERITED)] = 0", "pass"),
        ("first_breach(margin, stored=stored)", "first_breach(margin, stored=True)"),
    ],
    ("runtime/tube/verifier.py", TUBE): [
        ("(u >= lower) & ", ""),
        (" & (u <= upper)", ""),
        (" & steered", ""),
        ("bounded_from=1", "bounded_from=2"),
        ("enumerate(self._model.rated)", "()"),
        ("abs(u[i] - start.predicted[self._n + k])", "(u[i] - start.predicted[self._n + k])"),
        ("return plan\n", "plan = Plan(np.zeros((3, len(start.centre))), inputs[1:].copy())\n"),
        ("start.box is not None", "False"),
        ("exactly(p)).low", "exactly(p)).high"),
        ("if len(waiting) and", "if False and"),
    ],
    ("runtime/fleet/verifier.py", FLEET): [
        ("first.shape != self._lower.shape", "False"),
        ("(first >= self._lower) & ", ""),
        (" & (first <= self._upper)", ""),
        ("np.count_nonzero(still) < len(still)", "False"),
        ("ca.fabs(body.drift(states[-1]))", "body.drift(states[-1])"),
        ("not every(np.isfinite(states))", "False"),
        ("first_breach(slack.swapaxes(0, 1), stored=stored)", "None"),
        ("slack.swapaxes(0, 1), stored=stored", "slack.swapaxes(0, 1)[1:], stored=stored"),
        ("slack.swapaxes(0, 1), stored=stored", "slack.swapaxes(0, 1)[:2], stored=stored"),
        ("slack.swapaxes(0, 1), stored=stored", "slack.swapaxes(0, 1), stored=True"),
        ("hazard in self._world.hazards", "hazard in ()"),
        ("hazard in self._world.hazards", "hazard in self._world.hazards[:1]"),
        ("body_paths(self._body, states, lead)", "body_paths(self._body, states, 0)"),
        ("if len(states) > 1", "if False"),
        ("2 * travel", "travel"),
        ("start.shape[2] ** 0.5 * ", ""),
        ("paths[:2] if self._body.boxed else paths[:1]", "paths[:1]"),
        ("fleet.between_samples", "False"),
        ("        if self._body.boxed:", "        if False:"),
        ("fleet.widest > needed", "False"),
        ("distances - needed, stored=stored", "distances - needed, stored=True"),
        ("return self._breach(states, slack.reshape", 'return "" and (states, slack.reshape'),
    ],
    ("runtime/fleet/distances.py", FLEET): [
        ("    if swept:\n        nearest", "    if False:\n        nearest"),
        ("    if swept:\n        moves", "    if False:\n        moves"),
        ("lengths(_gaps(offsets, radii))", "lengths(offsets)"),
        ("(sizes, growth)))", "None))"),
    ],
    ("runtime/fleet/neighbours.py", FLEET): [
        ("<= radius * radius", "<= radius * radius / 2"),
        ("tree.query_pairs(radius", "tree.query_pairs(0.7 * radius"),
        ("> radii * radii", "> radii * radii / 2"),
        ("np.fmin(radii,", "np.fmin(0.7 * radii,"),
    ],
    ("runtime/fleet/obstacles.py", FLEET): [
        ("1.5 * travel + ", ""),
        (" + paths.radii.max()", ""),
        ("self._sizes + grown", "self._sizes"),
        ("self._growth is None and reach is None", "False"),
        ("np.maximum(ends - 1, 0) if self._swept else ends", "ends"),
        (" - np.abs(normals) @ halves.mT", ""),
        ("self._radii[near.things] + rims", "self._radii[near.things]"),
        ("self._radii[near.things] + rims", "rims"),
        ("(paths.lead + near.ends)", "near.ends"),
        ("(paths.lead + near.ends)", "(paths.lead + near.starts)"),
        ("near.ends - 1] <= _STILL", "near.ends - 1] <= 1"),
        ("(found.samples == 0) | stored", "True"),
    ],
    ("runtime/fleet/planes.py", PLANES): [
        ("rooms >= -INHERITED / 2", "rooms >= -INHERITED"),
        ("if not braking:", "if False:"),
        ("np.minimum(rooms, -ROUNDING)", "-INHERITED"),
        ("if braking or every(", "if True or every("),
        ("along * cosines - across * sines)", "along * cosines)"),
        ("along * cosines - across * sines)", "along - across * sines)"),
        ("against = -along * sines > across * cosines", "against = False"),
        (" + np.abs(sizes) / 2 @ np.abs(sideways)", ""),
        ("along += np.minimum(normals, 0) @ sizes.T", "pass"),
        ("2 * ca.sqrt(off * gap)", "ca.sqrt(off * gap)"),
        (" + _BLUR * ca.norm_inf(start)", ""),
        ("off + ca.norm_2(end - start) + ", "off + "),
        (" + ca.norm_2(own_end - own_start))", ")"),
        ("if paths.high is not paths.low:", "if False:"),
        ("(gap - vague - fleet.widest) / 2", "gap - vague - fleet.widest"),
        ("(gap - vague - fleet.widest) / 2", "(gap - fleet.widest) / 2"),
        ("assured * may_be_apart", "may_be_apart"),
        (" * may_be_apart, ca.fmax(room, ca.fmin(room + vague, 0))", ", ca.fmax(room, 0)"),
        ("errors.delay * driving + _BLUR", "_BLUR"),
    ],
    ("model/rounding.py", FLEET): [
        ("if every(slack >= -ROUNDING)", "if not np.any(slack < -ROUNDING)"),
        ("ROUNDING = 1e-13", "ROUNDING = 4e-13"),
        ("INHERITED = 5e-13", "INHERITED = 5e-12"),
        ("clip(slack[0], -INHERITED, -ROUNDING)", "np.minimum(slack[0], -ROUNDING)"),
    ],
}


def passes(file, tests, old, new):
    with tempfile.TemporaryDirectory() as folder:
        path = shutil.copytree(ROOT / "src" / "plantguard", Path(folder, "plantguard")) / file
        text = path.read_text(encoding="utf-8")
        if old and text.count(old) != 1:
            sys.exit(f"{file} holds {old!r} {text.count(old)} times. Update the mutant.")
        path.write_text(text.replace(old, new), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", tests]
        environment = os.environ | {"PYTHONPATH": folder}
        done = subprocess.run(command, cwd=ROOT / "tests", env=environment, capture_output=True)
    if done.returncode > 1:
        sys.exit(f"{file} with {new!r} does not even run:\n{done.stdout.decode()}")
    return done.returncode == 0


if __name__ == "__main__":
    groups = [group for group in MUTANTS if "".join(sys.argv[1:]) in group[0]]
    for tests in {tests for _, tests in groups}:
        if not passes("errors.py", tests, "", ""):
            sys.exit(f"{tests} fails even on the source as it is.")
    mutants = [(*group, *change) for group in groups for change in MUTANTS[group]]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        verdicts = list(pool.map(lambda mutant: passes(*mutant), mutants))
    for (file, _, old, new), survived in zip(mutants, verdicts, strict=True):
        if survived:
            print(f"No test noticed, in {file}: {old!r} -> {new!r}")
    print(f"{verdicts.count(False)} of {len(mutants)} mutants were caught.")
    sys.exit(any(verdicts))
