"""Exported filters on a Cortex-M7, in QEMU."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from exported import CORTEX, Exported
from reference_firmware import CASES

pytestmark = pytest.mark.firmware
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["uncertain cart-pole", "onboard robot"])
def test_an_attack_breaks_no_limit_even_with_the_smallest_budget(name, tmp_path):
    case, worst = CASES[name], []
    with Exported(case.guard(), tmp_path, CORTEX) as guard:
        assert guard.self_test() == 0
        for budget in (0, 1):
            guard.reset(budget)
            room, statuses, _ = case.attack(guard, 300)
            assert -1e-12 <= room < 0.01
            assert "recovering" not in statuses
            assert statuses.count("passed") > 30
            worst.append(max(guard.instructions))
        assert 500 < guard.stack() < 8000
    assert worst[1] < worst[0]


def test_the_guides_commands_lead_to_running_firmware(tmp_path):
    page = (ROOT / "docs" / "export.md").read_text(encoding="utf-8")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    model = re.search(r"```python\n(.*?)```", page, flags=re.DOTALL)[1]
    subprocess.run([sys.executable, "-c", model], cwd=tmp_path, check=True)
    script = "".join(re.findall(r"```sh\n(.*?)```", page, flags=re.DOTALL))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | path,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert "the build is sound\n" in done.stdout
    assert "held at the wall\n" in done.stdout
