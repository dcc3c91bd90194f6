"""Child processes that SIGINT can reach, however the tests were started."""

import signal
from contextlib import contextmanager


@contextmanager
def default_sigint():
    """A process that is started inside has SIGINT's default disposition.

    A shell without job control makes its background jobs ignore SIGINT. A child inherits that,
    but not a handler. Unlike `preexec_fn`, this is safe while other threads run.
    """
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
