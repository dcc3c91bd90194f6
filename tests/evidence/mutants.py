"""Breaks each check of the verifiers in turn, in a copy of the source. A test has to notice.

Give part of a file's name to try only its mutants.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent
PLANT, FLEET = "core/test_plant_verifier.py", "core/test_fleet_verifier.py"
TUBE, PLANES = "core/test_tube.py", "core/test_planes.py"
TAIL, RETURNS = "core/test_tail.py", "core/test_recurrence.py"
INPUTS = "filter/test_input_limits.py"
GEOMETRY, CONTACT = "core/test_geometry.py", "filter/test_contact.py"
ENCLOSURE, PARAMETERS = "core/test_enclosure.py", "runtime/test_parameters.py"
BOUNDS, HIDDEN = "model/test_uncertainty.py", "filter/test_hidden_states.py"
MAPS = "model/test_maps.py"
LADDER, LOOPS = "filter/test_ladder.py", "filter/test_uncertain_loops.py"

# For each file: the tests that guard it, and pairs of a text and what replaces it.
MUTANTS = {
    ("core/filter.c", LADDER): [
        ("refusal.kind == PG_NO_LIMIT", "true"),
    ],
    ("core/filter.c", BOUNDS): [],
    ("core/filter.c", FLEET): [
        (" || view.unavoidable.kind) return 0", ") return 0"),
    ],
    ("core/verify/fleet_verifier.c", MAPS): [
        ("if (!broken.kind) broken = check_maps(v, lead, is_stored);", "(void)check_maps;"),
        ("pg_fixed_clearance(fleet, fleet->radii[robot])", "pg_fixed_clearance(fleet, 0)"),
        ("&v->hulls[robot], pg_fixed", "&v->paths[robot * v->samples], pg_fixed"),
    ],
    ("core/verify/maps.c", MAPS): [
        ("s->end = map->starts[0];", "s->end = 0;"),
        ("s->row > top", "s->row >= top"),
        ("++s->column > right", "++s->column >= right"),
        ("(cosine * y - sine * x)", "(cosine * y + sine * x)"),
        ("fabs(sine) * half.x + fabs(cosine) * half.y + spare", "spare"),
    ],
    ("src/plantguard/model/maps/grid.py", MAPS): [
        ("is_new |= row % tile == 0", "pass"),
        ("is_joined[:, tile - 1 :: tile] = False", "pass"),
    ],
    ("core/verify/limits.h", PLANT): [
        ("!(values[i] >= floors[i])", "values[i] < floors[i]"),
        ("u[j] >= design->lower[j] && ", ""),
        ("u[j] <= design->upper[j] && ", ""),
        (" && pg_is_finite(u[j])))", "))"),
    ],
    ("core/verify/limits.h", FLEET): [
        ("PG_ROUNDING = 1e-13", "PG_ROUNDING = 4e-13"),
        ("PG_INHERITED = 5e-13", "PG_INHERITED = 5e-12"),
        ("pg_clip(present, -PG_INHERITED, -PG_ROUNDING)", "pg_min(present, -PG_ROUNDING)"),
    ],
    ("core/verify/plant_verifier.c", PLANT): [
        ("k = 0; k < design->horizon;", "k = 1; k < design->horizon;"),
        ("k < design->horizon;", "k < design->horizon - 1;"),
        ("k <= v->design->horizon;", "k < v->design->horizon;"),
        ("if (broken >= 0) return broken;", "if (broken >= 0 && k) return broken;"),
        ("k == 0 && i < count", "i < count"),
        ("pg_floor(v->values[i], is_stored)", "pg_floor(v->values[i], true)"),
        ("(&plant->limits,", "(&plant->scaled_limits,"),
        ("!pg_all_finite((design->horizon + 1)", "!pg_all_finite((design->horizon)"),
        ("v->design->horizon * n", "(v->design->horizon - 1) * n"),
        ("v->floors[i] >= -PG_INHERITED ? v->floors[i] : 0", "v->floors[i]"),
        (": 0, is_stored)", ": 0, true)"),
        ("ends_in_terminal_set(v, is_stored) ?", "true ?"),
    ],
    ("core/plant.c", TAIL): [
        (
            "pg_prove_basin(&s->prover, &s->draft) &&",
            "(pg_prove_basin(&s->prover, &s->draft), true) &&",
        ),
        ("if (!design->plant->tail || !may_go_on)", "if (true)"),
        ("if (is_certified && s->ends_in_draft)", "if (false)"),
    ],
    ("src/plantguard/design/terminal/branching.py", TAIL): [
        (".high < -_ROUNDING", ".low < -_ROUNDING"),
        ("boxes = boxes[steps < 0]", "boxes = boxes[steps < -1]"),
    ],
    ("core/verify/recurrence.c", RETURNS): [
        ("pg_copy(p->inside.size - n, loop->noise, p->radius + n);", ""),
        ("values[i].low >= 0", "values[i].high >= 0"),
        ("loop->disturbance[i] + next->remainder", "next->remainder"),
        ("loop->disturbance[i] + next->remainder", "loop->disturbance[i]"),
        ("!hold(&region, p->step.outputs, n, loop->step.size_out)", "false"),
        ("!hold(&region, p->inside.outputs, 0, loop->limit_count)", "false"),
    ],
    ("core/verify/plant_verifier.c", INPUTS): [("if (input_limit.kind)", "if (false)")],
    ("core/verify/tube.c", TAIL): [("if (!(tube->least_terminal[i] >= 0))", "if (false)")],
    ("core/verify/tube.c", INPUTS): [
        ("if (!(least[i] >= 0))", "if (i < design->plant->limits.size_out && least[i] < 0)"),
    ],
    ("core/verify/tail.c", TAIL): [
        ("if (broken >= 0) return", "if (false) return"),
        ("pg_first_inadmissible(tail->design, tail->input) >= 0", "false"),
        ("if (input_limit.kind) return", "if (false) return"),
        ("STILL = 1e-15", "STILL = 1e-4"),
        ("*broken = pg_broken(PG_TERMINAL_SET, -1, -1);", ""),
        ("if (pg_is_in_basin(tail->design, basin, state, tail->error))", "if (false)"),
    ],
    ("core/verify/basin.c", TAIL): [
        (" && holds_on_box(p, basin, &p->input_limits)", ""),
        ("<= SLACK / 4", "<= 9"),
        ("if (plant->tail->is_slow[i] && ", "if (false && "),
        ("p->slips[i] += (1 + PG_ULPS) * basin->reach[i];", ""),
        ("u - reach >= design->lower[j] && ", ""),
        (" && u + reach <= design->upper[j]", ""),
        ("if (!(limits->outputs[i].low >= -PG_ROUNDING))", "if (false)"),
        ("fabs(next->value - basin->centre[i]) + ", ""),
        (" + next->remainder + ", " + "),
        ("most > 0 && square[n * n - 1] > 0", "most > 0"),
        ("most > 0 && square", "square"),
        ("square <= *basin->radius * *basin->radius", "true"),
    ],
    ("core/verify/dynamics.c", TUBE): [
        ("]] /= 2;", "]] = 0;"),
        ("if (pg_equal(region->size, gradient, d->shares))", "if (true)"),
        ("d->along[line] += error * take_line", "d->along[line] += 0 * take_line"),
        ("out->gradient[state] = entry->value;", ""),
        ("entry->remainder + pg_reach_over(region, entry->gradient, NULL)", "entry->remainder"),
        ("(entry->remainder + pg_reach_over", "(pg_reach_over"),
    ],
    ("core/verify/guides.c", TUBE): [
        ("along + left_by(g, guide, gradient)", "left_by(g, guide, gradient)"),
        ("if (pg_is_fed_back(tube, i)) reach +=", "if (false) reach +="),
    ],
    ("core/verify/taylor.c", ENCLOSURE): [
        ("(has_a && has_b) || ", ""),
        ("remainder + PG_ULPS * size + PG_TINY", "remainder"),
        (" + fabs(beta) * b->remainder", ""),
        ("(a == b ? 0 : cross)", "0"),
        ("-product + cross", "-product"),
        ("a->low - b->high, a->high - b->low", "a->low - b->low, a->high - b->high"),
    ],
    ("core/verify/smooth.c", ENCLOSURE): [
        ("i < 4; i++", "i < 2; i++"),
        ("a->high - a->low < 3 && ", ""),
        ("pg_max(bend, 0) + twist}", "pg_max(bend, 0)}"),
    ],
    ("core/verify/enclosure.c", ENCLOSURE): [
        (" && first->truth == -second->truth", ""),
        ("pg_from_to(-half, half)", "NO_ERROR"),
        ("gap->high < 0, gap->low < 0", "gap->high <= 0, gap->low < 0"),
        ("if (low == high)", "if (true)"),
        ("if (!r->is_gated) return", "if (true) return"),
    ],
    ("core/verify/zonotope.c", TUBE): [
        ("z->work.growths[k] += fabs(factor);", ""),
        ("box[i] += fabs(row[removed] - factor * row[k]);", "(void)row;"),
    ],
    ("core/verify/error_set.c", TUBE): [
        ("shear(set, 1, box);", ""),
        ("pg_is_fed_back(tube, state) && noise[state] > 0", "false"),
        ("set->next.centre[i] += feedback->matrix[(i + 1) * pitch - 1]", "continue"),
    ],
    ("core/verify/tube.c", TUBE): [
        ("given->disturbance[i] + next->remainder", "next->remainder"),
        ("given->disturbance[i] + next->remainder", "given->disturbance[i]"),
        ("if (obligation.radius[i] != 0)", "if (false)"),
        ("if (!(least[i] >= 0))", "if (false)"),
        ("return tube->along.radius[0] + rest;", "return rest;"),
        ("tube->dynamics.along[line]);", "0);"),
        ("pg_first_inadmissible(design, low + n)", "-1"),
        ("pg_first_inadmissible(design, high + n)", "-1"),
        (
            "return check_stage(tube, *policy->last, false);",
            "check_stage(tube, *policy->last, false); return pg_holds();",
        ),
    ],
    ("core/verify/invariance.c", TUBE): [
        ("if (is_enough) return true;", "return true;"),
        ("- reference[i]) + next->remainder", "- reference[i])"),
        ("rest += fabs(next->gradient[j] - model[j]) * sizes[j]", "continue"),
        ("spread = radius_of(set, proof->impulses.along, row) + ", "spread = "),
        (
            "pg_copy(dynamics->line_count, dynamics->along, needed + set->inputs);",
            "pg_fill(dynamics->line_count, 0, needed + set->inputs);",
        ),
        ("steady = pg_dot(sources, sums, proof->known) + ", "steady = "),
    ],
    ("core/verify/certificate.c", PARAMETERS): [
        ("if (design->plant->tube->drives[i] && proved[i] != parameters[i])", "if (false)"),
        (
            "if (pg_verify_tube(tube, spare, obligation).kind) return false;",
            "pg_verify_tube(tube, spare, obligation);",
        ),
    ],
    ("core/verify/certificate.c", BOUNDS): [],
    ("core/verify/set_estimator.c", HIDDEN): [
        ("design->plant->tube->disturbance[i] + next->remainder", "next->remainder"),
        ("gain[i] * noise;", "0;"),
    ],
    ("core/verify/fleet_verifier.c", FLEET): [
        ("if (input >= 0)", "if (false)"),
        ("v->scene->is_blind &&", "false &&"),
        ("!pg_all_finite(v->scene->body_size, body)", "false"),
        ("if (broken >= 0)", "if (broken >= 0 && k > 0)"),
        ("if (broken >= 0)", "if (broken >= 0 && k < 2)"),
        ("pg_floor(v->values[i], is_stored)", "pg_floor(v->values[i], true)"),
        ("k == 0 ? path[0] : pg_hull(v->hulls[robot], path[k])", "path[0]"),
        ("fleet->separation + 2 * fleet->radii[i]", "fleet->separation + fleet->radii[i]"),
        ("fleet->radii[robot], lead + k", "0, lead + k"),
        ("lead + k)", "k)"),
        ("lead + k)", "lead + k - 1)"),
        ("fleet->is_swept || shape->is_moving ?", "shape->is_moving ?"),
        ("fleet->is_swept || shape->is_moving ?", "fleet->is_swept ?"),
        ("inherits = is_stored ||", "inherits = true ||"),
        ("!(contact.from - needed >= -PG_INHERITED)", "false"),
        ("i < obstacles->count;", "i < pg_least(1, obstacles->count);"),
        ("v->scene->widest / 2, lead + v->samples", "0, lead + v->samples"),
        ("lead + v->samples", "0"),
        (" + (fleet->radii[a] + fleet->radii[b])", " + fleet->radii[a]"),
        ("> needed * needed", "> needed * needed / 2"),
        ("pg_floor(present, is_stored)", "pg_floor(present, true)"),
        ("if (!(present >= least))", "if (false)"),
        ("pg_most(v->steps[a], v->steps[b])", "pg_least(v->steps[a], v->steps[b])"),
        ("fleet->is_swept ? pg_swept", "false ? pg_swept"),
        ("v->scene->widest, a + 1", "0.7 * v->scene->widest, a + 1"),
        ("fabs(v->values[i]) <= PG_ROUNDING", "v->values[i] <= PG_ROUNDING"),
        ("broken : check_rest(v)", "broken : pg_holds()"),
        ("if (!broken.kind) broken = trace_robot(v, robot, true)", "trace_robot(v, robot, true)"),
        ("broken : check_distances(v, 0, true)", "broken : pg_holds()"),
    ],
    ("core/verify/grid.c", FLEET): [
        ("distance + grid->widest + flat_size(box)", "distance + flat_size(box)"),
        ("distance + grid->widest + flat_size(box)", "distance + grid->widest"),
        ("row <= top", "row < top"),
        ("column <= right", "column < right"),
        ("cell(grid, centre.x - reach)", "cell(grid, centre.x)"),
    ],
    ("core/verify/geometry.c", GEOMETRY): [
        ("slope(from, to, best) >= 0", "slope(from, to, best) >= -0.1"),
        ("slope(from, to, best) < 0", "slope(from, to, best) < 0.1"),
        ("is_flat ? 9 : 27", "9"),
    ],
    ("core/verify/obstacles.c", FLEET): [
        ("return shape->radius + ", "return "),
        ("fleet->wall_margin + radius", "radius"),
        ("shape->growth * steps", "0"),
        ("pg_rearmost(*to, normal)", "pg_centre(*to)"),
        ("pg_rearmost(*from, normal)", "pg_centre(*from)"),
        ("found.to = pg_min(found.to, end)", "found.to = end"),
    ],
    ("core/verify/obstacles.c", CONTACT): [
        ("SKIN + RELATIVE_SKIN * radius", "0"),
        ("pg_max(0, RELATIVE_SKIN * size - SKIN)", "0"),
    ],
    ("core/verify/obstacles.h", FLEET): [
        ("<= 1e-14", "<= 1"),
        ("shape->is_moving && ", ""),
    ],
    ("core/verify/estimator.c", LOOPS): [
        ("measured[i] - fleet->noise[i]", "measured[i]"),
    ],
    ("core/verify/estimator.c", BOUNDS): [("if (e->both[2 * n + i] == 0)", "if (true)")],
    ("core/verify/planes.c", PLANES): [
        ("room >= -PG_INHERITED / 2", "room >= -PG_INHERITED"),
        ("pg_min(plane->room, -PG_ROUNDING)", "-PG_INHERITED"),
        ("is_braking || keeps_to_its_side", "true || keeps_to_its_side"),
        ("along * plane->cosine - across * plane->sine", "along * plane->cosine"),
        ("along * plane->cosine - across * plane->sine", "along - across * plane->sine"),
        ("-along * plane->sine > across * plane->cosine", "false"),
        ("pg_absolute(pg_half_widths(steps))", "pg_point_at(0, 0, 0)"),
        ("pg_rearmost(steps, normal)", "centre"),
        ("2 * sqrt(off * gap)", "sqrt(off * gap)"),
        ("error + BLUR * pg_largest(other->start)", "error"),
        ("pg_length(pg_minus(own->end, own->start)) + ", ""),
        (" + pg_length(pg_minus(other->end, other->start))", ""),
        (" + pg_length(pg_half_widths(path[k]))", ""),
        ("fleet->radii[0])) / 2", "fleet->radii[0]))"),
        ("gap - error - ", "gap - "),
        (" + fleet->onboard->blur", ""),
    ],
}


def pattern(text):
    """Line breaks and indentation do not matter."""
    return r"\s*".join(map(re.escape, text.split(" ")))


def passes(file, tests, old, new):
    with tempfile.TemporaryDirectory() as folder:
        for part in ("core", "src"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "hatch_build.py", folder)
        path, core = Path(folder, file), Path(folder, "mutant.so")
        text, count = re.subn(pattern(old), lambda _: new, path.read_text(encoding="utf-8"))
        if old and count != 1:
            sys.exit(f"{file} holds {old!r} {count} times. Update the mutant.")
        path.write_text(text, encoding="utf-8")
        subprocess.run([sys.executable, "hatch_build.py", core, "-O0"], cwd=folder, check=True)
        command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", tests]
        environment = os.environ | {"PYTHONPATH": f"{folder}/src", "PLANTGUARD_CORE": str(core)}
        environment["PLANTGUARD_COMPILE"] = "never"
        done = subprocess.run(command, cwd=ROOT / "tests", env=environment, capture_output=True)
    if done.returncode not in (0, 1):
        sys.exit(f"{file} with {new!r} does not even run:\n{done.stdout.decode()}")
    return done.returncode == 0


if __name__ == "__main__":
    groups = [group for group in MUTANTS if "".join(sys.argv[1:]) in group[0]]
    for tests in {tests for _, tests in groups}:
        if not passes("core/filter.c", tests, "", ""):
            sys.exit(f"{tests} fails even on the source as it is.")
    mutants = [(*group, *change) for group in groups for change in MUTANTS[group]]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        verdicts = list(pool.map(lambda mutant: passes(*mutant), mutants))
    for (file, _, old, new), survived in zip(mutants, verdicts, strict=True):
        if survived:
            print(f"No test noticed, in {file}: {old!r} -> {new!r}")
    print(f"{verdicts.count(False)} of {len(mutants)} mutants were caught.")
    sys.exit(any(verdicts))
