"""A user's own plant and parts, by import path."""

import uuid

import numpy as np
import pytest
from scenario_files import with_own_code

import plantguard as pg
from plantguard import lab


def test_every_part_can_be_the_users_own(tmp_path):
    module = f"own_{uuid.uuid4().hex}"
    scenario = lab.Scenario(with_own_code(tmp_path, module))
    first, again, bare = scenario.run(), scenario.run(), scenario.run(filtered=False)
    assert scenario.name == "own"
    assert np.array_equal(first.x, again.x)
    assert 0.99 < first.x[:, 0].max() <= 1 < bare.x[:, 0].max()
    assert np.array_equal(first.alarm, first.x[:, 0] > 0.5)
    assert 0.01 < first.x[50, 0] < 0.1
    assert bare.u_applied.max() == 2
    with pytest.raises(pg.OptionError, match=r"detector\.limt: .* nearest is 'limit'"):
        lab.Scenario(tmp_path / "own.toml", {"detector.limt": 1})
    with pytest.raises(pg.OptionError, match="missing a required argument: 'slope'"):
        lab.Scenario(tmp_path / "own.toml", {"reference.slope": None})


@pytest.mark.parametrize("layout", ["{}.py", "{}/__init__.py"])
def test_two_folders_may_have_modules_of_one_name(layout, tmp_path):
    name = f"rig_{uuid.uuid4().hex}"
    for folder, angle in (("a", 0.1), ("b", 0.2), ("c", None)):
        module = tmp_path / folder / layout.format(name)
        module.parent.mkdir(parents=True)
        if angle:
            (tmp_path / folder / f"{name}_values.py").write_text(f"ANGLE = {angle}")
            module.write_text(
                f"import plantguard as pg, {name}_values as values\n"
                "def make(): return pg.plants.pendulum(max_angle=values.ANGLE)"
            )

    def limit(folder, kind=f"{name}:make"):
        table = {"duration": 1, "import_from": str(tmp_path / folder), "plant": {"kind": kind}}
        return lab.Scenario(table).system.state_bounds[1][0]

    assert [limit(folder) for folder in "aba"] == [0.1, 0.2, 0.1]
    with pytest.raises(pg.OptionError, match=r"No module named|has no make"):
        limit("c")
    (tmp_path / "c" / "json.py").touch()
    with pytest.raises(pg.OptionError, match="another module named json is loaded already"):
        limit("c", "json:loads")


class Counting:
    def __init__(self, left):
        self.left = left

    def __call__(self, t, x=None):
        return [self.left.pop() if self.left else 0]


def test_no_run_inherits_the_state_of_a_users_part(small):
    parts = {"kind": Counting, "left": [0.1, 0.2, 0.3]}
    for settings in ({"controller": parts}, {"reference": parts | {"states": [0]}}):
        scenario = lab.Scenario(small, settings)
        first, second = (scenario.run(filtered=False).u_command for _ in range(2))
        assert np.array_equal(first, second)


@pytest.mark.parametrize(
    ("key", "part", "message"),
    [
        ("controller", lambda t, x: [1, 2, 3], r"controller: its result must be .* shape \(1,\)"),
        ("controller", lambda t, x: None, "controller: its result must be"),
        ("detector", lambda t, x, u: 0.001, "detector: must return True or False"),
        ("attacks.0", lambda t, u: None, "yours returned nothing"),
    ],
)
def test_a_users_part_that_returns_the_wrong_thing_is_an_error(key, part, message, small):
    scenario = lab.Scenario(small, {key: {"kind": part} | ({"start": 0} if "." in key else {})})
    with pytest.raises(pg.OptionError, match=message):
        scenario.run(filtered=False)
