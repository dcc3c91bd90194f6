"""One run, as a worker carries it out."""

import hashlib
import threading

from plantguard.lab._campaign._plan import Job, identity
from plantguard.lab._campaign._records import Outcome
from plantguard.lab._run import true_path
from plantguard.lab._scenario._scenario import Scenario, borrow_guard, contents_of

# CasADi's symbols are not safe to share between threads, and nor is the last filter.
_ONE_AT_A_TIME = threading.Lock()
_last: list[Scenario] = []


def carry_out(job: Job, key: str) -> Outcome | str:
    """The outcome, or what went wrong."""
    with _ONE_AT_A_TIME:
        try:
            scenario = Scenario(job.scenario)
            if identity(job.scenario.table, contents_of(scenario).find.sources) != key:
                return (
                    "The worker has another version of plantguard, of an imported module, or of "
                    "a map or URDF. Update it, and restart it."
                )
            for earlier in _last:
                borrow_guard(scenario, earlier)
            filtered = scenario.run()
            _last[:] = [scenario]
            return Outcome(
                scenario.measure(filtered),
                scenario.measure(scenario.run(filtered=False)),
                hashlib.sha256(true_path(filtered).tobytes()).hexdigest()[:16],
            )
        except (Exception, SystemExit) as error:  # The user's code may raise anything.
            return f"{type(error).__name__}: {error}"[:2000]
