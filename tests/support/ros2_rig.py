"""The gateway between real rclpy nodes, each a process on loopback."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from interrupts import default_sigint
from waiting import until

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "ros2"
ROS = ROOT / f".venv-{os.environ.get('PEER_DISTRIBUTION', 'jazzy')}"
UNTRUSTED, TRUSTED = 41, 42
T, X, Y, SPEED, TURN, STAMP = range(6)


class Process(subprocess.Popen):
    def __init__(self, command, log, **environment):
        self.log, self.complaints = log, log.with_suffix(".err")
        with log.open("w") as out, self.complaints.open("w") as err, default_sigint():
            super().__init__(
                list(map(str, command)), stdout=out, stderr=err, env=os.environ | environment
            )

    def lines(self):
        return self.log.read_text().split("\n")[:-1]

    def rows(self, width=6):
        return np.array([line.split() for line in self.lines()], dtype=float).reshape(-1, width)

    def said(self, text):
        return any(text in line for line in self.lines())


class Rig:
    """Ends every process that it started."""

    def __init__(self, folder):
        self.folder, self.processes = Path(folder), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _start(self, command, **environment):
        log = self.folder / f"{len(self.processes)}.log"
        self.processes.append(Process(command, log, **environment))
        return self.processes[-1]

    def node(self, script, domain, *arguments):
        command = [ROS / "bin" / "python", script, *arguments]
        return self._start(
            command, ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST"
        )

    def robot(self, *arguments):
        return self.node(EXAMPLE / "robot.py", TRUSTED, "--trace", *arguments)

    def sender(self, *arguments, domain=UNTRUSTED):
        return self.node(EXAMPLE / "sender.py", domain, "--trace", *arguments)

    def listener(self, domain=TRUSTED):
        return self.node(ROOT / "tests" / "support" / "ros2_listener.py", domain)

    def release(self):
        return self.node(ROOT / "tests" / "support" / "ros2_release.py", TRUSTED)

    def gateway(self, *settings, record=None, shadow=False, file=EXAMPLE / "gateway.toml"):
        command = [Path(sys.executable).with_name("plantguard"), "ros2", file]
        command += [f"--set={setting}" for setting in settings] + ["--shadow"] * shadow
        process = self._start(command + ["--record", record] * bool(record))
        until(lambda: process.said(" Hz, ") or process.poll() is not None)
        assert process.poll() is None, process.complaints.read_text()
        return process
