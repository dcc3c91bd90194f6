"""A long build, as a user at a terminal sees it."""

import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from interrupts import default_sigint
from reference_plants import cart

import plantguard as pg
from plantguard.design import progress

BUILD = """
import plantguard as pg
from plantguard.design import progress
from reference_rigs import RIGS
progress._PATIENCE, progress._PERIOD = 0, 0.01
rig = RIGS["quadrotor"]
pg.SafetyFilter(rig.plant(), uncertainty=pg.Uncertainty(rig.disturbance, rig.noise))
print("built")
"""


@pytest.mark.slow
def test_it_shows_what_it_is_doing_and_ctrl_c_stops_it():
    screen, terminal = pty.openpty()
    with default_sigint():
        build = subprocess.Popen(
            [sys.executable, "-c", BUILD],
            cwd=Path(__file__).parents[1] / "support",
            stdout=subprocess.PIPE,
            stderr=terminal,
        )
    os.close(terminal)
    with build, os.fdopen(screen, "rb", buffering=0) as shown:
        seen = b""
        while b"plantguard: tuning the feedback (" not in seen:
            seen += shown.read(200)
        build.send_signal(signal.SIGINT)
        while b"KeyboardInterrupt" not in seen:
            seen += shown.read(200)
        assert build.communicate()[0] == b""
    assert build.returncode == -signal.SIGINT


def test_it_shows_nothing_in_a_log_file(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    pg.SafetyFilter(cart(), 20)
    assert capsys.readouterr().err == ""
