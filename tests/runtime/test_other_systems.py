"""What differs on Windows and macOS, as far as this computer can stand in for them."""

import os
import sys
from pathlib import Path

import pytest
from packaging.tags import mac_platforms

import hatch_build
from plantguard.runtime.files import write_atomically
from plantguard.trusted.binding.command import compilers


@pytest.mark.parametrize("machine", ["arm64", "x86_64"])
@pytest.mark.parametrize(
    "python", ["10.9-universal2", "10.13-universal2", "14.2-arm64", "14-x86_64"]
)
def test_pip_accepts_the_tag_of_a_wheel_for_macos(python, machine, monkeypatch):
    monkeypatch.setattr("sysconfig.get_platform", lambda: f"macosx-{python}")
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.delenv("MACOSX_DEPLOYMENT_TARGET", raising=False)
    assert hatch_build.wheel_platform() in mac_platforms((14, 5), machine)
    assert hatch_build.wheel_platform().endswith(machine)


@pytest.mark.parametrize(
    ("given", "flags"),
    [
        (r"C:\tools\gcc.exe -IC:\include", [r"-IC:\include"]),
        (r'"C:\Program Files\gcc.exe" -O1', ["-O1"]),
        (r"C:\Program Files\gcc.exe", []),
        (r"C:\tools\gcc.exe -I'C:\include\'", ["-IC:\\include\\"]),
        (r'C:\tools\gcc.exe -I"C:\include\"', ["-IC:\\include\\"]),
    ],
)
def test_a_compilers_path_keeps_its_backslashes(given, flags, monkeypatch):
    installed = {r"C:\tools\gcc.exe", r"C:\Program Files\gcc.exe"}
    monkeypatch.setattr("shutil.which", lambda name: name if name in installed else None)
    monkeypatch.setenv("CC", given)
    ((program, *found),) = compilers()
    assert program.endswith(tuple(installed))
    assert found == flags


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_is_open_elsewhere_is_waited_for_or_kept(refusals, tmp_path, monkeypatch):
    (path := tmp_path / "results.csv").write_bytes(b"old")
    left = iter(range(refusals))

    def replace(draft, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        os.replace(draft, target)  # noqa: PTH105

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(sys, "platform", "win32")
    if refusals == 2:
        write_atomically({path: b"new"})
    else:
        with pytest.raises(PermissionError, match="open in another program, close it"):
            write_atomically({path: b"new"})
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [
        b"new" if refusals == 2 else b"old"
    ]
