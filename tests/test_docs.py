"""Every example that a user might copy has to run, and print what it says."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from commands import invoke

from plantguard.adapters._modbus._config import config_of
from plantguard.adapters._modbus._gate import Gate

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))


def blocks(page):
    if page.suffix == ".py":
        return [page.read_text(encoding="utf-8")]
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.DOTALL)


QUICK = {"README.md", "export.md", "fleets.md", "lab.md", "lidar.md", "onboard.md", "plants.md"}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name not in QUICK))
        for page in (*filter(blocks, PAGES), *EXAMPLES)
    ],
)
def test_a_pages_examples_run_in_order(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page):
        exec(block, names)
        promised = re.findall(r"^# > (.*)$", block, flags=re.MULTILINE)
        assert capsys.readouterr().out.splitlines() == promised


def files(page):
    return re.findall(r"```toml\n(format_version.*?)```", page.read_text("utf-8"), flags=re.DOTALL)


@pytest.mark.parametrize(
    ("page", "text"),
    [pytest.param(page, text, id=page.name) for page in PAGES for text in files(page)],
)
@pytest.mark.quick_cases(1)
def test_a_whole_file_on_a_page_works(page, text, tmp_path):
    for block in blocks(page):
        if named := re.match(r"# (\w+\.py)\n", block):
            (tmp_path / named[1]).write_text(block, encoding="utf-8")
    (tmp_path / "file.toml").write_text(text, encoding="utf-8")
    trial = ["--check", "--set=untrusted.interface=lo", "--set=gateway.allow_shared_network=true"]
    arguments = ["ros2", *trial] if "[gateway]" in text else ["run", "--out", tmp_path]
    if "[plc]" in text:
        arguments = ["export", "--single", "--out", tmp_path / "out"]
        assert "can be held" in str(Gate(config_of(tomllib.loads(text)), tmp_path).guard)
    result = invoke(*arguments, tmp_path / "file.toml")
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.slow
def test_importing_the_package_loads_no_plotting_cli_or_adapter_library():
    code = "import sys, plantguard; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "typer", "rich", "jinja2", "gymnasium", "control", "pydantic", "dask"}
    heavy.add("plantguard.lab")
    assert "plantguard.filter" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())
