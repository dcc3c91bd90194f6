"""Exports that are built for other platforms and maths libraries, in closed loop."""

import pytest
from exported import STRICT, Exported
from reference_firmware import CASES
from targets import TARGETS

pytestmark = pytest.mark.platforms


@pytest.mark.parametrize("platform", [name for name in TARGETS if TARGETS[name].runner is not None])
@pytest.mark.parametrize(
    "name", ["uncertain cart-pole", "exact cart-pole", "uncertain quadrotor", "onboard robot"]
)
def test_it_passes_its_self_test_and_an_attack_breaks_no_limit(name, platform, tmp_path):
    case, target = CASES[name], TARGETS[platform]
    compiler = [*target.compiler, "-std=c99", "-O2", "-g0", *STRICT]
    with Exported(case.guard(), tmp_path, compiler, target.runner, target.program) as guard:
        assert guard.self_test() == 0
        guard.reset(0)
        room, statuses, _ = case.attack(guard, 300)
    assert -1e-12 <= room < 0.2
    assert "recovering" not in statuses
    assert statuses.count("passed") > 10
