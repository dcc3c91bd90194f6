"""What the ROS 2 gateway adds to a command's way, against the same two nodes with no gateway."""

import tempfile

import numpy as np
import psutil
from ros2_rig import SPEED, STAMP, TRUSTED, TURN, UNTRUSTED, Rig, T, X

ROUNDS, SECONDS, PERIOD = 3, 20, 0.02
CIRCLING, RAMMING = ("--speed", 0.2, "--turn", -0.9), ("--speed", 0.4, "--turn", 0.05)
# The senders' rates share no phase with the gateway's, except in the baseline, which stands for it.
CASES = {
    "no gateway": (False, 50, CIRCLING),
    "safe commands": (True, 23, CIRCLING),
    "held at a wall": (True, 23, RAMMING),
    "5,000 a second": (True, 5000, CIRCLING),
}


def measure(guarded: bool, rate: int, twist: tuple) -> dict[str, np.ndarray]:
    """Times are in ms. Both nodes read one monotonic clock."""
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        robot = rig.robot("--stamped")
        if guarded:
            rig.gateway("trusted.message=TwistStamped", "untrusted.message=TwistStamped")
        options = "--stamped", "--rate", rate, "--seconds", SECONDS + 1
        sender = rig.sender(*twist, *options, domain=UNTRUSTED if guarded else TRUSTED)
        sender.wait()
        got, sent = robot.rows(), sender.rows(2)
    sent = sent[sent[:, 0] > sent[0, 0] + 1]
    got = got[(got[:, T] > sent[0, 0]) & (got[:, T] < sent[-1, 0])]
    _, arrived, left = np.intersect1d(got[:, TURN], sent[:, 1], return_indices=True)
    leaving, arriving = 1e3 * np.abs(np.diff(got[:, [STAMP, T]].T) - PERIOD)
    return {
        "latency": 1e3 * (got[arrived, T] - sent[left, 0]),
        "jitter as sent": leaving,
        "jitter as received": arriving,
        "unchanged": (got[:, SPEED] == twist[1]) & (np.abs(got[:, TURN] - twist[3]) < 1e-3),
        "x": got[:, X],
    }


if __name__ == "__main__":
    # The cases take turns, so that a slow spell of the machine falls on all.
    before = psutil.cpu_times()
    rounds = [[measure(*case) for case in CASES.values()] for _ in range(ROUNDS)]
    spent = dict(zip(before._fields, np.subtract(psutil.cpu_times(), before), strict=True))
    stolen = spent.get("steal", 0) / (sum(spent.values()) - spent["idle"])
    print(f"The hypervisor withheld {stolen:.0%} of the processor time that was asked for.")
    pooled = [
        {key: np.concatenate([run[key] for run in runs]) for key in runs[0]}
        for runs in zip(*rounds, strict=True)
    ]
    for name, found in zip(CASES, pooled, strict=True):
        print(f"{name}: {found['unchanged'].mean():.0%} unchanged, x up to {found['x'].max():.3f}")
        for key in ("latency", "jitter as sent", "jitter as received"):
            median, p99, worst = np.percentile(found[key], [50, 99, 100])
            ratio = p99 / np.percentile(pooled[0][key], 99)
            print(
                f"  {key:<19} median {median:5.2f}  p99 {p99:5.2f}  worst {worst:5.2f} ms", end=""
            )
            print(f"  p99 {ratio:.1f} times the baseline's")
