"""Everyday plants: outside simulators, the true safe sets of a cart, and the cost of a delay."""

import numpy as np
from reference_jobs import certified_share, drive_lag, lag_filter, passed
from reference_processes import SIMULATORS


def main() -> None:
    print("| Simulator | Range kept under attack | Ordinary commands passed | Mean call |")
    print("|---|---|---|---|")
    for name, run in SIMULATORS.items():
        outcome = run()
        passed(outcome.attacked)
        kept = ", ".join(f"{share:.1%} of {signal}" for signal, share in outcome.kept.items())
        mean = 1e3 * np.mean([decision.elapsed for decision in outcome.attacked])
        print(f"| {name} | {kept} | {passed(outcome.ordinary):.1%} | {mean:.1f} ms |")
    for kind in ("drift", "levels"):
        print(f"With {kind}, {certified_share(kind, 40):.1%} of the true safe set is certified.")
    times = {}
    for delay in (50, 125, 250, 500):
        decisions = drive_lag(lag_filter(delay), lambda k: 100, lambda k, d=delay: d, 300)[1]
        passed(decisions)
        times[delay] = np.median([decision.elapsed for decision in decisions])
        print(
            f"A delay of {delay} takes {times[delay] / times[50]:.1f} times as long as one of 50."
        )


if __name__ == "__main__":
    main()
