"""A fault that outlasts its cause, until the trusted side releases it."""


class Latch:
    """`reason` is that of the first fault, or "" while none is held."""

    KEPT = ("reason",)

    def __init__(self) -> None:
        self.reason = ""

    def hold(self, reason: str) -> None:
        self.reason = self.reason or reason

    def release(self) -> None:
        self.reason = ""
