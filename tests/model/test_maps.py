"""Maps as people save them, and fleets inside them."""

import io

import numpy as np
import pytest
from exported import Exported
from lengths import lengths
from PIL import Image
from reference_fleets import KINDS
from reference_maps import UNSEEN, WALLS, ZONE, building, distances, painted, save

import plantguard as pg
from plantguard import lab
from plantguard.filter import runtime_of
from plantguard.lab._margins import least_margins
from plantguard.model.fleet import fleet_model
from plantguard.trusted.binding.header import LimitKind
from plantguard.trusted.model import blocks

IMAGE = painted(occupied=WALLS, unknown=UNSEEN)
ROBOT = pg.plants.unicycle()


def read(path, **options):
    (found,) = fleet_model(pg.Fleet(ROBOT, 1, 0.2, map=path, **options)).maps
    return found.blocked[::-1].tolist(), found.resolution, found.origin


CLEAN = (IMAGE != 254).tolist(), 0.05, (-1, -2, 0)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.upper().encode(),
        lambda text: text.replace(": ", ":\t").encode(),
        lambda text: ("%YAML:1.0\n---\n# Floor 2\n" + text + "robot: Ü\n").encode(),
        lambda text: text.replace("0.05", "5e-2").replace("0.65", "'.65'").encode(),
        lambda text: text.replace("[-1, -2, 0]", "\n- -1.000\n- -2\n- -0.0").encode(),
        lambda text: (
            text.replace("negate: 0", "negate: false").replace("mode: trinary\n", "").encode()
        ),
        lambda text: text.replace("floor.pgm", ".\\floor.pgm").replace("0.25", "0.196").encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_map(resave, tmp_path):
    path = save(tmp_path, "floor", IMAGE)
    path.write_bytes(resave(path.read_text()))
    assert read(path) == CLEAN


def as_file(pixels, kind="PNG", mode=None):
    image, data = Image.fromarray(pixels), io.BytesIO()
    (image.convert(mode) if mode else image).save(data, kind)
    return data.getvalue()


OPACITY = np.dstack([np.where(IMAGE == 205, 254, IMAGE), 255 * (IMAGE != 205)]).astype(np.uint8)
PLAIN = f"P2\n160 80\n255\n{' '.join(map(str, IMAGE.flat))}\n".encode()


@pytest.mark.parametrize(
    ("data", "changes"),
    [
        (as_file(IMAGE), {}),
        (as_file(IMAGE, "BMP", "RGB"), {}),
        (as_file(IMAGE, mode="P"), {}),
        (as_file(IMAGE, mode="RGBA"), {}),
        (as_file(IMAGE.astype(np.uint16) * 257), {}),
        (b"P5 160 80 65535\n" + IMAGE.repeat(2).tobytes(), {}),
        (PLAIN, {}),
        (as_file(255 - IMAGE), {"negate: 0": "negate: 1"}),
        (as_file(IMAGE), {"trinary": "scale"}),
        (as_file(IMAGE + (IMAGE == 205)), {}),
        (as_file(OPACITY), {"trinary": "scale"}),
        (
            as_file(np.select([IMAGE == 0, IMAGE == 205], [100, 255]).astype(np.uint8)),
            {"trinary": "raw"},
        ),
    ],
    ids=lambda given: "" if isinstance(given, bytes) else "-".join(given.values()),
)
def test_each_form_of_the_image_gives_the_same_map(data, changes, tmp_path):
    path = save(tmp_path, "floor", IMAGE)
    (tmp_path / "floor.pgm").write_bytes(data)
    for old, new in changes.items():
        path.write_text(path.read_text().replace(old, new))
    assert read(path) == CLEAN
    assert read(path, unknown="Free")[0] == (IMAGE == 0).tolist()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.05", "0,05", "resolution must be a number with a decimal point, got '0,05'"),
        ("0.05", "-0.05", "resolution must be from"),
        ("0.05", "1:30", "resolution must be a number"),
        ("[-1, -2, 0]", "[-1,5, -2,5, 0]", r"origin must be \[x, y, yaw\]"),
        ("[-1, -2, 0]", "[-1, -2, nan]", "origin must be a number"),
        ("[-1, -2, 0]", "[-1, -2, 90]", "the yaw is in radians"),
        ("0.65", "65", "occupied_thresh must be from 0 to 1"),
        ("0.25", "0.7", "must not exceed occupied_thresh"),
        ("negate: 0", "negate: 2", "negate must be one of"),
        ("negate: 0", "negate: 0\nNegate: 1", "negate is given twice"),
        ("negate: 0\n", "", "has no negate"),
        ("mode: trinary", "mdoe: raw", "Did you mean 'mode'"),
        ("trinary", "binary", "mode must be one of"),
        ("floor.pgm", "other.pgm", "there is no file"),
        ("floor.pgm", "floor.yaml", "floor.yaml cannot be read"),
        ("floor.pgm", "[a", "is not valid YAML"),
        ("floor.pgm", "[" * 5000, "is not valid YAML"),
        (": ", " = ", "must have lines such as"),
        ("negate: 0", "negate: 0\n---\nnegate: 1", "a single document"),
    ],
    ids=lambda text: text[:20],
)
def test_a_doubtful_file_is_refused_with_its_cause(old, new, message, tmp_path):
    path = save(tmp_path, "floor", IMAGE)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(pg.ModelError, match=f"map: .*floor.yaml: .*{message}"):
        read(path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"P5\n4001 4000\n255\n", "The limit is 16,000,000 cells"),
        (b"P5\n900000 900000\n255\n", "The limit is 16,000,000 cells"),
        (b"P5\n160 80\n255\n" + bytes(100), "cannot be read"),
        (as_file(IMAGE)[:150], "cannot be read"),
        (as_file(IMAGE, "JPEG"), "JPEG blurs unknown cells"),
        (b"P5\r\n160 80\r\n255\r\n" + IMAGE.tobytes(), "Copy it as binary"),
        (as_file(0 * IMAGE), "every cell is blocked"),
    ],
    ids=range(7),
)
def test_a_bad_image_is_refused(data, message, tmp_path):
    path = save(tmp_path, "floor", IMAGE)
    (tmp_path / "floor.pgm").write_bytes(data)
    with pytest.raises(pg.ModelError, match=message):
        read(path)


@pytest.mark.parametrize("unknown", ["blocked", "free"])
@pytest.mark.parametrize("yaw", [0, 2.3])
def test_a_robot_may_rest_exactly_where_it_is_clear_of_every_blocked_cell(unknown, yaw, tmp_path):
    rng = np.random.default_rng(0)
    image = np.where(rng.random((70, 100)) < 0.01, 0, 254).astype(np.uint8)
    image[20:50, 25:70:9] = image[60:, 90:] = 0
    corners = [-1, -2] + 0.05 * np.argwhere(image[::-1] == 0)[:, ::-1]
    boxes = np.hstack([corners, corners + 0.05]).tolist()
    outside = [(-9, -9, -1, 9), (4, -9, 9, 9), (-9, -9, 9, -2), (-9, 1.5, 9, 9)]
    fleet = pg.Fleet(
        ROBOT,
        1,
        0.2,
        wall_margin=0.06,
        radii=0.05,
        map=save(tmp_path, "a", image, yaw),
        unknown=unknown,
    )
    places = -1 - 2j + rng.uniform([-0.5, -0.5], [5.5, 4], (2000, 2)) @ [1, 1j] * np.exp(1j * yaw)
    x = np.column_stack([places.real, places.imag, 0 * places.real])[:, None]
    room = distances(x[:, 0, :2], boxes + outside * (unknown == "blocked"), yaw) - 0.11
    guard = pg.SafetyFilter(fleet)
    assert [guard.can_certify(each) for each in x] == (room >= 0).tolist()
    assert 0.2 < np.mean(room >= 0) < 0.8
    assert np.maximum(least_margins(fleet, x)[:, 0], -0.11) == pytest.approx(room)


@pytest.mark.parametrize("name", ["paper", "wheeled", "puck", "drone"])
@pytest.mark.parametrize("yaw", [0, 0.4])
@pytest.mark.parametrize("steps", lengths(400, 6000))
@pytest.mark.quick_cases(3)
def test_a_fleet_under_attack_keeps_out_and_comes_close(name, yaw, steps, tmp_path):
    kind, rng = KINDS[name], np.random.default_rng(1)
    guard = pg.SafetyFilter(kind.fleet(4, arena=None, wall_margin=0.1, **building(tmp_path, yaw)))
    places = -1 - 2j + np.array([1 + 1j, 2 + 2j, 5 + 2j, 7 + 2j]) * np.exp(1j * yaw)
    x, path, statuses = kind.ring(4), [], []
    x[:, :2] = np.column_stack([places.real, places.imag])
    for k in range(steps):
        if k % 100 == 0:
            targets = x + 3 * rng.normal(size=x.shape)
        decision = guard.filter(x, kind.ram(x, targets))
        x, before = kind.step(x, decision.u, 0.02), x
        path += [x[:, :2], (x + before)[:, :2] / 2]
        statuses.append(decision.status)
    assert 0.1 - 1e-9 <= distances(np.vstack(path), WALLS + UNSEEN + ZONE, yaw).min() < 0.101
    assert "recovering" not in statuses
    assert statuses.count("backup") < 0.02 * steps
    assert np.linalg.norm(np.diff(path[::2], axis=0), axis=2).mean() > 0.3 * 0.02


def test_a_fast_robot_does_not_step_over_a_wall_and_one_too_near_is_led_away(tmp_path):
    fleet = pg.Fleet(pg.plants.unicycle(dt=1), 1, 0.2, wall_margin=0.1, **building(tmp_path))
    decision = pg.SafetyFilter(fleet).filter([[2.5, 1.5, 0]], [[2, 0]])
    assert decision.u[0, 0] == pytest.approx(0.4, abs=1e-3)
    assert "a wall of the map" in decision.reason
    guard, x = (
        pg.SafetyFilter(pg.Fleet(ROBOT, 1, 0.2, wall_margin=0.1, **building(tmp_path))),
        [[2.95, 1.5, 0]],
    )
    for _ in range(20):
        x = guard.system.step(x, (decision := guard.filter(x, [[1, 0]])).u)
    assert decision.certified


@pytest.mark.parametrize("name", ["paper", "wheeled", "puck"])
def test_a_robot_deep_in_a_zone_is_led_out_across_its_seams(name, tmp_path):
    kind = KINDS[name]
    guard, x = pg.SafetyFilter(kind.fleet(1, arena=None, **building(tmp_path))), 0 * kind.ring(1)
    x[0, :2] = 5.35, -1.1
    for _ in range(200):
        x = kind.step(x, (decision := guard.filter(x, [[0, 0]])).u, 0.02)
    assert decision.certified
    assert distances(x[:, :2], ZONE) >= 0.2 - 1e-9


@pytest.mark.parametrize("heading", [0, np.pi / 2])
def test_the_verifier_sees_a_wall_anywhere_along_a_long_step(heading, tmp_path):
    fleet = pg.Fleet(pg.plants.unicycle(dt=1), 1, 0.2, **building(tmp_path))
    core = runtime_of(pg.SafetyFilter(fleet)).core
    core.x[...] = (1.45, 1.5, heading) if heading == 0 else (1.35, -0.5, heading)
    kinds = [core.verify([[speed, 0]], is_backup=False).kind for speed in (1, 2)]
    assert kinds == [LimitKind.NO_LIMIT, LimitKind.MAP]


def test_an_export_carries_the_map(tmp_path):
    guard = pg.OnboardFilter(pg.Fleet(ROBOT, 1, 0.2, wall_margin=0.1, **building(tmp_path)))
    with Exported(guard, tmp_path / "c") as exported:
        assert exported.self_test() == 0
        exported.reset()
        assert exported.filter([2.88, 1.5, 0], [2, 0]).u[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_a_scenario_finds_its_map_beside_it_and_draws_it(tmp_path):
    building(tmp_path)
    (tmp_path / "run.toml").write_text(
        """format_version = 1
        duration = 2
        plant.kind = "unicycle"
        fleet = {size = 1, separation = 0.2, wall_margin = 0.1, map = "floor.yaml"}
        start.state = [2, 1.5, 0]
        reference = {kind = "constant", value = [5, 1.5]}
        """
    )
    figures = lab.Scenario(tmp_path / "run.toml").report(tmp_path / "out")
    assert figures["filtered"]["violations"] == 0 < figures["unfiltered"]["violations"]
    assert "[3.0, 0.5]" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_map_of_too_many_speckles_is_refused(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_RUNS", 3)
    assert len(blocks.rectangles(np.eye(3, dtype=bool), 16)) == 3
    with pytest.raises(pg.ModelError, match="4 separate runs"):
        blocks.rectangles(np.eye(4, dtype=bool), 16)


@pytest.mark.parametrize(
    ("colour", "mode", "is_blocked"),
    [
        ((40, 60, 255, 255), "trinary", True),  # Dark by its luma alone.
        ((0, 220, 0, 255), "trinary", True),  # Dark by the mean of its channels alone.
        ((102, 102, 102, 255), "trinary", True),  # At the threshold.
        ((120, 120, 120, 20), "trinary", True),  # Dark once its opacity counts as a channel.
        ((255, 230, 0, 255), "trinary", False),
        ((130, 130, 130, 255), "scale", False),
    ],
)
def test_a_zone_that_any_nav2_enforces_is_blocked_and_a_lighter_one_is_named(
    colour, mode, is_blocked, tmp_path, caplog
):
    pixels = np.full((80, 160, 4), 255, np.uint8)
    pixels[:2, :2, :3], pixels[30:50, 70:90] = 0, colour
    path = save(tmp_path, "zones", IMAGE)
    (tmp_path / "zones.pgm").write_bytes(as_file(pixels))
    path.write_text(path.read_text().replace("0.65", "0.6").replace("trinary", mode))
    guard = pg.SafetyFilter(pg.Fleet(ROBOT, 1, 0.2, keep_out=path))
    assert guard.can_certify([[0, 0, 0]])
    assert guard.can_certify([[3, 0, 0]]) != is_blocked
    assert ("are not blocked" in caplog.text) != is_blocked


def test_a_mask_on_a_transparent_background_works_as_advised(tmp_path):
    pixels = np.zeros((80, 160, 4), np.uint8)
    pixels[30:50, 70:90, 3] = 255
    path = save(tmp_path, "zones", IMAGE)
    (tmp_path / "zones.pgm").write_bytes(as_file(pixels))
    with pytest.raises(pg.ModelError, match="needs 'mode: scale'"):
        pg.Fleet(ROBOT, 1, 0.2, keep_out=path)
    path.write_text(path.read_text().replace("trinary", "scale"))
    guard = pg.SafetyFilter(pg.Fleet(ROBOT, 1, 0.2, keep_out=path))
    assert [guard.can_certify([[x, 0, 0]]) for x in (0, 3)] == [True, False]
