"""A robot, a hostile sender and the gateway, as three processes on loopback: `make demo-ros2`."""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
ROS_PYTHON = HERE.parent.parent / ".venv-jazzy" / "bin" / "python"
OUT = sys.argv[1] if len(sys.argv) > 1 else "results/ros2"


def node(script: str, domain: int) -> subprocess.Popen:
    local = {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    return subprocess.Popen([ROS_PYTHON, HERE / script], env=os.environ | local)


print("The sender drives the robot at a wall. Its centre must stay within x = 0.85 m.", flush=True)
plantguard = Path(sys.executable).with_name("plantguard")
robot = node("robot.py", 42)
gateway = subprocess.Popen([plantguard, "ros2", HERE / "gateway.toml", "--record", OUT])
try:
    node("sender.py", 41).wait()
finally:
    for process in (gateway, robot):
        process.terminate()
        process.wait()
sys.exit(gateway.returncode)
