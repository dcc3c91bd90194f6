"""Spreading runs over Dask's workers."""

import itertools
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from plantguard.errors import OptionError
from plantguard.lab._campaign._plan import Job
from plantguard.lab._campaign._records import Outcome
from plantguard.lab._campaign._worker import carry_out

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_IN_FLIGHT = 2000


def run_all(
    jobs: Sequence[Job],
    finished: Callable[[Job, Outcome | str], None],
    *,
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
) -> None:
    """Call `finished` for each job, in any order. Dask repeats the runs of a lost worker."""
    try:
        import distributed
    except ImportError:
        raise OptionError("Campaigns need Dask: pip install 'dask[distributed]'") from None

    same_dask = (
        f"The scheduler and its workers need this computer's Dask, {distributed.__version__}."
    )
    with ExitStack() as stack:
        address: Any = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=min(workers or os.cpu_count() or 1, len(jobs)),
                threads_per_worker=1,
                memory_limit=0,
                # Whoever reaches a scheduler can run code, so nothing listens beyond loopback.
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                worker_dashboard_address=f"{_LOOPBACK}:0",
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise OptionError(f"--scheduler: cannot reach {scheduler}: {error}") from None
        except TypeError:  # The two do not agree on a call's arguments.
            raise OptionError(f"--scheduler: it cannot be understood. {same_dask}") from None
        if scheduler and not client.nthreads():
            say("The scheduler has no worker yet. Waiting for one.")

        waiting, running, done = iter(enumerate(jobs)), {}, distributed.as_completed()

        def submit(count: int) -> None:
            for index, job in itertools.islice(waiting, count):
                future = client.submit(carry_out, job, job.key, pure=False, priority=-index)
                running[future] = job
                done.add(future)

        submit(_IN_FLIGHT)
        for future in done:
            if future.status == "cancelled" or client.status != "running":
                advice = f" {same_dask}" * bool(scheduler)
                raise OptionError(f"The scheduler is lost. Run the same command to go on.{advice}")
            try:
                outcome = future.result()
            except Exception as error:  # Its workers keep dying, or lack plantguard.
                outcome = f"{type(error).__name__}: {error}"
            finished(running.pop(future), outcome)
            submit(1)
