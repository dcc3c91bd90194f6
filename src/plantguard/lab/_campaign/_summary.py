"""What a group of runs shows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from plantguard.lab._campaign._records import Outcome
from plantguard.lab._metrics import shown

CONFIDENCE = 0.95


class Summary(NamedTuple):
    """`broken` counts filtered runs. `cells` has every figure as text, by its heading."""

    runs: int
    broken: int
    cells: dict[str, str]


def upper_bound(events: int, trials: int) -> float:
    """Clopper and Pearson's one-sided bound on a chance."""
    return float(betaincinv(events + 1, trials - events, CONFIDENCE)) if events < trials else 1.0


def summarise(cases: Sequence[Mapping[int, Outcome]]) -> Summary:
    """`cases` has each setting's runs by seed."""
    outcomes = [outcome for runs in cases for outcome in runs.values()]

    def values(key: str, kind: str = "filtered") -> list[float]:
        return [v for outcome in outcomes if (v := getattr(outcome, kind)[key]) is not None]

    def mean(key: str, kind: str = "filtered") -> str:
        return shown(key, float(np.mean(found)) if (found := values(key, kind)) else None)

    def median(key: str) -> str:
        return shown(key, float(np.median(found)) if (found := values(key)) else None)

    # The runs that share a seed are one trial.
    seeds = set.intersection(*map(set, cases))
    trials = [[runs[seed] for runs in cases] for seed in seeds]
    events = [any(run.filtered["violations"] for run in runs) for runs in trials]
    # A seed that changes nothing adds no comfort, but it must not thin out the violations either.
    distinct = dict(zip((tuple(run.path for run in runs) for runs in trials), events, strict=True))
    bound = max(upper_bound(sum(found), len(found)) for found in (events, [*distinct.values()]))
    broken = int(np.count_nonzero(values("violations")))
    cells = {
        "Runs": f"{len(outcomes):,}",
        "Distinct seeds": f"{len(distinct):,}",
        "Broke a limit": f"{broken:,}",
        "Chance, at most": f"{np.ceil(1e4 * bound) / 100:.2f}%",
        "Broke one, no filter": f"{np.count_nonzero(values('violations', 'unfiltered')):,}",
        "Uncertified": f"{np.count_nonzero(values('uncertified')):,}",
        "Surprised": f"{np.count_nonzero(values('surprised')):,}",
        "Passed": mean("passed"),
        "Correction": mean("correction"),
        "Tracking error": mean("tracking_error"),
        "Detected": f"{len(values('detection_delay')):,}",
        "Detection delay": median("detection_delay"),
        "False alarms": mean("false_alarm_rate"),
        "False alarms, no filter": mean("false_alarm_rate", "unfiltered"),
        "Filter time": median("filter_time_median"),
        "p99": median("filter_time_p99"),
    }
    return Summary(len(outcomes), broken, cells)
