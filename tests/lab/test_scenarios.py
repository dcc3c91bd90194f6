"""Scenario files, and the commands that run one."""

import json
import re
import tomllib

import numpy as np
import pytest
from commands import invoke
from reference_maps import WALLS, painted, save
from reference_plants import PLANTS, TILT
from scenario_files import SMALL
from scipy.spatial.distance import pdist

import plantguard as pg
from plantguard import lab
from plantguard.lab._scenario._scenario import borrow_guard


def both(name):
    scenario = lab.Scenario(name)
    return scenario.run(filtered=False), scenario.run()


def calm_and_busy(run, start):
    return set(run.status[run.t < start]) == {"passed"} and "recovering" not in run.status


@pytest.mark.slow
def test_the_covert_attack_overflows_the_tank_unseen():
    bare, filtered = both("tank")
    assert bare.x.max() > 30
    assert 18 < filtered.x.max() <= 20
    assert np.abs(PLANTS["quadruple_tank"].step(bare.x[70], [10, 10]) - bare.x[71]).max() <= 0.005
    assert bare.t[bare.alarm][0] == filtered.t[filtered.alarm][0] == 450
    assert calm_and_busy(filtered, 150)
    assert filtered.x_final[:2] == pytest.approx(14, abs=0.1)


@pytest.mark.slow
def test_the_drones_keep_apart_and_off_the_mast_on_their_own():
    def room(run):
        apart = min(pdist(x[:, :3]).min() for x in run.x) - 0.3
        return apart, np.hypot(run.x[..., 0], run.x[..., 1]).min() - 0.25

    bare, filtered = both("drones")
    assert max(room(bare)) < -0.2
    assert all(-1e-12 <= gap < 0.02 for gap in room(filtered))
    assert calm_and_busy(filtered, 3)
    assert np.hypot(*filtered.x_final[:, :2].T) == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_the_swarm_keeps_apart_in_wind_under_an_attack_that_raises_no_alarm():
    bare, filtered = both("swarm")
    least = [min(pdist(x[:, :3]).min() for x in run.x) for run in (bare, filtered)]
    assert least[0] < 0.05
    assert 0.4 <= least[1] < 0.65
    assert not (filtered.surprised | (filtered.status == "recovering")).any()
    assert np.all(filtered.status[filtered.t < 4] == "passed")
    assert filtered.t[filtered.alarm][0] >= 9


@pytest.mark.parametrize(("name", "start"), [("arm", 3), ("quadrotor", 4)])
@pytest.mark.slow
def test_a_plant_in_space_is_guarded_and_its_report_shows_the_motion(name, start, tmp_path):
    figures = lab.Scenario(name, {"duration": 6}).report(tmp_path)
    assert start < figures["unfiltered"]["first_violation"] < start + 1.5
    assert figures["filtered"]["first_intervention"] >= start
    assert figures["filtered"]["violations"] == figures["filtered"]["uncertified"] == 0
    assert "drops from it to the floor" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_pole_stays_up_through_a_denial_of_service():
    bare, filtered = both("cart_pole")
    assert np.abs(bare.x[:250, 2]).max() > 1
    assert np.all(np.abs(filtered.x[:, [0, 2]]) <= [2.4, TILT])
    assert set(filtered.status[150:250]) == {"backup"}
    assert calm_and_busy(filtered, 3)


@pytest.mark.parametrize(
    ("horizon", "copy", "least", "most"),
    [(2, False, 0.6, 0.8), (2, True, 0, 0.02), (40, False, 0, 0.02)],
)
@pytest.mark.quick_cases(1)
def test_caution_raises_false_alarms_unless_the_controller_has_a_copy(horizon, copy, least, most):
    run = lab.Scenario("caution", {"filter.horizon": horizon, "filter.controller_copy": copy}).run()
    assert least <= run.alarm.mean() <= most
    assert 0.69 < np.abs(run.x[:, 0]).max() <= 1


def test_a_seed_repeats_and_another_differs(small):
    def run(seed, filtered=True):
        settings = {"seed": seed, "errors.noise": 1e-3, "attacks.0.noise": 1}
        return lab.Scenario(small, settings).run(filtered=filtered)

    assert np.array_equal(run(1).x, run(1).x)
    assert np.array_equal(run(1).x_received[:5], run(1, filtered=False).x_received[:5])
    assert not np.array_equal(run(1).x[0], run(2).x[0])


def shout(text):
    text = re.sub(r"(?m)^\w+ =|^\[.*\]$", lambda key: key[0].upper().replace("_", "-"), text)
    return re.sub(r'"[a-z]+"', lambda word: word[0].title(), text)


@pytest.mark.parametrize(
    "saved",
    [
        *(
            SMALL.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        *(SMALL.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        shout(SMALL).encode(),
    ],
    ids=range(9),
)
def test_a_file_reads_the_same_however_it_was_saved(saved, small):
    clean = lab.Scenario(small).run(filtered=False)
    small.write_bytes(saved)
    scenario = lab.Scenario(small)
    assert scenario.name == "Größe"
    assert np.array_equal(scenario.run(filtered=False).x, clean.x)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", r"filter\.horizn: there is no such key\. The nearest is 'horizon'"),
        ("duration", "duraton", "duraton: .* nearest is 'duration'"),
        ("[[attacks]]", "[[attack]]", "attack: .* nearest is 'attacks'"),
        ("[[attacks]]", "[attacks]", r"attacks: must be a list.*\[\[attacks\]\]"),
        ("horizon = 30", "horizon = 0.5", r"filter\.horizon: counts whole steps"),
        ("bias", "bais", r"attacks\.0\.bais: .* nearest is 'bias'"),
        ('"injection"', '"injecton"', r"attacks\.0\.kind: .* nearest is 'injection'"),
        ('kind = "injection"', 'knd = "injection"', r"attacks\.0\.knd: .* nearest is 'kind'"),
        ("bias = 30", "bias = 30\nBias = 1", r"attacks\.0\.Bias: this key is given twice"),
        ("bias = 30", "bias = true", r"attacks\.0\.bias: must be numbers"),
        ("bias = 30", "bias = [1, 2]", r"attacks\.0: bias must be one number, or a list of 1"),
        ("bias = 30", "bias = nan", "bias: must be numbers"),
        ("bias = 30", "bias = 0,5", r"not valid TOML: .*line 23.*'bias = 0,5'"),
        ("bias = 30", "bias = 1\nend = 0.05", r"attacks\.0: end must come after start"),
        ("bias = 30", "bias = 1\nrobots = [0]", "robots is for fleets"),
        ("bias = 30", "bias = " + "[" * 5000, "not valid TOML"),
        ("bias = 30", "a." * 20_000 + "a = 1", "a key may have at most 20 parts"),
        ("bias = 30", "", "an injection needs a gain"),
        ("bias = 30", "stop = 1", "Choose from kind, start, end"),
        ("start = 0.1", 'start = "0.1"', r"attacks\.0\.start: must be a valid number"),
        ("start = 0.1", "start = 00:00:01", r"attacks\.0\.start: must be a valid number"),
        ("duration = 1", "duration = 2e7", "The limit is 10,000,000 steps"),
        ("duration = 1", "", "duration: is needed"),
        ("format_version = 1", "", "Write format_version = 1"),
        ("format_version = 1", "format_version = 2\nnew = 1", "Upgrade plantguard"),
        ("format_version = 1", "#" * 1_000_001, "The limit is 1,000,000 bytes"),
        ("horizon = 30", "onboard = true", r"filter\.onboard: is for fleets"),
        ("spread = 0.1", "ring = 1", r"start\.ring: .* is for fleets"),
        ("Größe", r"\u001b[2J", "name: must hold no control character"),
        ('"lqr"', '"no_such_module:f"', "controller: importing no_such_module .* failed"),
        ('"lqr"', '"math:pi"', r"controller\.kind: must name something to call"),
        ('"lqr"', '"math:nothing"', "the module math has no nothing"),
        ('"lqr"', '"os:system(1)"', "must be an import path"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_names_the_file_and_the_key(old, new, message, small):
    assert old in SMALL
    small.write_text(SMALL.replace(old, new), encoding="utf-8")
    with pytest.raises(pg.PlantguardError, match=message) as caught:
        lab.Scenario(small)
    assert str(caught.value).startswith(f"{small}: ")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fleet.size=1000000000", "size must be a whole number from 1 to 100,000"),
        ("fleet.size=8000", "Times 8,000 robots, that is over the limit of 1,000,000"),
        ("duration=2e7", "The limit is 333,333 steps"),
        ("controller.horizon=1000000000", "controller.horizon: must be less than or equal to 500"),
        ("filter.horizon=1000000000", "horizon must be a whole number from 1 to"),
        (
            "plant.max_sped=1",
            "covert: plant.max_sped: there is no such key. The nearest is 'max_speed'",
        ),
        ("attacks.1.start=1", "must number an entry of the list, from 0. It has 1"),
        ("duration.unit=1", "is not a table"),
        ("filter.horizn=", "no such key to remove"),
        ("duration", "--set takes key=value"),
        ("controller={kind=lqr}", "Quote text in a list or a table"),
        ("start.ring=", "give a ring, or a state with one row for each robot"),
    ],
)
def test_the_command_refuses_a_bad_setting_before_it_runs(setting, message, tmp_path):
    result = invoke("run", "covert", "--set", setting, "--out", tmp_path)
    assert result.exit_code == 2
    assert message in result.output
    assert not list(tmp_path.iterdir())


def test_a_file_in_a_legacy_encoding_is_refused_with_its_line(small):
    small.write_bytes(SMALL.encode("cp1252"))
    with pytest.raises(pg.OptionError, match="line 2 is not UTF-8"):
        lab.Scenario(small)


def test_the_true_plant_may_differ_from_the_model(small):
    stronger = tomllib.loads(SMALL)["plant"] | {"B": [0, 0.021]}
    settings = {"true_plant": stronger, "duration": 2}
    naive, wary = (
        lab.Scenario(small, settings | extra).run()
        for extra in ({}, {"uncertainty.disturbance": [0, 0.003], "errors.disturbance": 0})
    )
    assert np.diff(naive.x[:, 1]) == pytest.approx(0.021 * naive.u_applied[:-1, 0])
    assert "recovering" in naive.status
    assert "recovering" not in wary.status
    assert 0.95 < wary.x[:, 0].max() <= 1
    with pytest.raises(pg.OptionError, match="true_plant: must have the plant's states"):
        lab.Scenario(small, {"true_plant.kind": "cart_pole"})


@pytest.mark.parametrize(
    ("setting", "status", "message"),
    [
        ("attacks.0.start=9", 0, "attacks.0 never acts"),
        ("errors.noise=.000001", 0, "The default detector alarms at any error"),
        ("start.state=[2, 0]", 1, "The filtered run started outside its limits"),
        ("errors.disturbance=0.2", 1, "The filtered run broke a limit at"),
        ('reference={kind="sys:exit"}', 2, "SystemExit"),
    ],
)
@pytest.mark.slow
def test_the_command_says_what_went_wrong(setting, status, message, small, tmp_path):
    result = invoke("run", small, "--out", tmp_path, "--set", setting)
    assert (result.exit_code, message in result.output) == (status, True), result.output


def test_the_references_are_as_documented():
    def at(t, **reference):
        seen = {}
        table = {"duration": 0.02, "plant": {"kind": "point_mass"}, "reference": reference}
        watch = {"kind": lambda now, x, reference: seen.update(value=reference(t)) or [0, 0]}
        lab.Scenario(table | {"controller": watch}, {"reference.states": ["x", "y"]}).run(
            filtered=False
        )
        return pytest.approx(seen["value"].tolist())

    assert at(1, value=[1, 2]) == [1, 2]
    assert at(1, kind="sine", amplitude=[1, 0], period=4, centre=2) == [3, 2]
    assert at(np.pi, kind="circle", radius=2, rate=0.5, centre=[0, 1]) == [2, 1]
    route = {"kind": "waypoints", "times": [1, 3], "values": [[0, 4], [2, 0]]}
    assert (at(0, **route), at(1.5, **route), at(9, **route)) == ([0, 4], [0.5, 3], [2, 0])


def test_every_listed_scenario_prints_as_a_file_that_loads(tmp_path):
    names = [line.split()[0] for line in invoke("scenarios").output.splitlines()]
    assert set(names) >= {"covert", "fdi", "tank", "drones", "cart_pole", "caution"}
    for name in names:
        (tmp_path / "mine.toml").write_text(invoke("scenarios", name.upper()).output)
        assert lab.Scenario(tmp_path / "mine.toml").name == name
    assert "The nearest is 'drones'" in invoke("scenarios", "drone").output
    assert "cannot be read" in invoke("run", tmp_path / "absent.toml").output


@pytest.mark.slow
def test_a_run_writes_its_files_and_keeps_users_text_as_text(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, states = "../<script>alert(1)</script>[red]", '["$\\\\frac{$ 位置", "<b>"]'
    result = invoke("run", small, "--set", f"name={name}", "--set", f"plant.state_names={states}")
    assert result.exit_code == 0, result.output
    (out,) = (tmp_path / "results").iterdir()
    assert {"filtered.npz", "unfiltered.npz", "summary.json"} < {p.name for p in out.iterdir()}
    summary = json.loads((out / "summary.json").read_text())
    assert summary["name"] == name
    assert summary["filtered"]["violations"] == 0 < summary["unfiltered"]["violations"]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)" in page
    assert "<script" not in page
    assert page.count("data:image/png") == 2


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("tank", {"plant": {"kind": "stirred_reactor"}, "attacks.0.command": 320}),
        ("fdi", {"fleet.size": 1, "fleet.arena": None}),
        ("fdi", {"fleet.arena": [[-4, -3], [4, -3], [0, 5]], "fleet.size": 3}),
    ],
)
@pytest.mark.slow
def test_awkward_runs_still_get_a_report(name, settings, tmp_path):
    if name == "tank":
        settings |= {"reference": None, "start": None, "uncertainty": None, "duration": 300}
    else:
        junk = {"kind": "malformed", "channel": "both", "start": 0.1}
        settings |= {"attacks": [junk], "duration": 0.5, "report": None, "controller.horizon": 5}
    summary = lab.Scenario(name, settings).report(tmp_path)
    assert summary["filtered"]["violations"] == 0
    for text in ((tmp_path / "summary.json").read_text(), (tmp_path / "report.html").read_text()):
        assert not re.search(r"[ ,\[](NaN|-?Infinity)\b", text)


@pytest.mark.parametrize(
    "settings",
    [
        {"duration": "5"},
        {"plant.dt": "3.0"},
        {"filter.horizon": "10"},
        {"uncertainty.noise": ["1e-3"]},
    ],
)
def test_a_number_in_quotes_is_named_as_such(settings):
    with pytest.raises(pg.PlantguardError, match="leave out the quotes"):
        lab.Scenario("tank", settings)


def test_running_without_a_file_says_what_is_missing():
    assert "Missing argument" in invoke("run").output


def test_a_filter_is_shared_only_while_its_map_is_the_same(tmp_path):
    def scenario(walls):
        table = {"format_version": 1, "duration": 0.1, "plant": {"kind": "unicycle"}}
        table["fleet"] = {
            "size": 1,
            "separation": 0.2,
            "map": str(save(tmp_path, "floor", painted(occupied=walls))),
        }
        return lab.Scenario(
            table | {"start": {"state": [0, 0, 0]}, "controller": {"kind": lambda t, x: [[0, 0]]}}
        )

    (first := scenario(WALLS)).run()
    same, redrawn = scenario(WALLS), scenario(WALLS[:-1])
    borrow_guard(same, first)
    borrow_guard(redrawn, first)
    assert same._guard is first._guard
    assert redrawn._guard is not first._guard
