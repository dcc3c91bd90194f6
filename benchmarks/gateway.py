"""What the ROS 2 gateway adds to a command's way, against the same two nodes with no gateway."""

import tempfile

import numpy as np
from ros2_rig import SPEED, TRUSTED, TURN, UNTRUSTED, Rig, T, X

SECONDS, PERIOD = 30, 0.02
CIRCLING, RAMMING = ("--speed", 0.2, "--turn", -0.9), ("--speed", 0.4, "--turn", 0.05)
# The senders' rates share no phase with the gateway's, except in the baseline, which stands for it.
CASES = {
    "no gateway": (False, 50, CIRCLING),
    "safe commands": (True, 23, CIRCLING),
    "held at a wall": (True, 23, RAMMING),
    "5,000 a second": (True, 5000, CIRCLING),
}


def measure(guarded: bool, rate: int, twist: tuple) -> tuple[np.ndarray, str]:
    """The latencies in ms, and the other figures. Both nodes read one monotonic clock."""
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        robot = rig.robot()
        if guarded:
            rig.gateway()
        domain = UNTRUSTED if guarded else TRUSTED
        sender = rig.sender(*twist, "--rate", rate, "--seconds", SECONDS + 1, domain=domain)
        sender.wait()
        got, sent = robot.rows(), sender.rows(2)
    got = got[(got[:, T] > sent[0, 0] + 1) & (got[:, T] < sent[-1, 0])]
    sent = sent[sent[:, 0] > sent[0, 0] + 1]
    _, arrived, left = np.intersect1d(got[:, TURN], sent[:, 1], return_indices=True)
    jitter = 1e3 * np.abs(np.diff(got[:, T]) - PERIOD)
    unchanged = np.mean((got[:, SPEED] == twist[1]) & (np.abs(got[:, TURN] - twist[3]) < 1e-3))
    others = (
        f"jitter {_spread(jitter)}  unchanged {unchanged:.0%}  farthest x {got[:, X].max():.3f}"
    )
    return 1e3 * (got[arrived, T] - sent[left, 0]), others


def _spread(milliseconds: np.ndarray) -> str:
    return "median {:.2f}, p99 {:.2f}, worst {:.2f} ms".format(
        *np.percentile(milliseconds, [50, 99, 100])
    )


if __name__ == "__main__":
    baseline = None
    for name, case in CASES.items():
        latencies, others = measure(*case)
        baseline = baseline or np.median(latencies)
        print(f"{name}\n  {others}\n  latency {_spread(latencies)}, of {len(latencies)}", end="")
        print(f"  added {np.median(latencies) - baseline:.2f} ms", end="")
        print(f", {np.median(latencies) / baseline:.0f} times the baseline's")
