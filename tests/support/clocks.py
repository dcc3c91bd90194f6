"""Clocks for deadlines that do not depend on the machine."""

from plantguard.trusted.binding.header import Clock


class FakeClock:
    """It moves on by `tick` each time that the core reads it. It must outlive its filters."""

    def __init__(self, tick):
        self.now, self._tick, self._callback = 0.0, tick, Clock(self._read)

    def _read(self):
        self.now += self._tick
        return self.now

    def installed(self, monkeypatch):
        monkeypatch.setattr("plantguard.trusted.binding.library.host_clock", lambda: self._callback)
        monkeypatch.setattr("plantguard.runtime.step.perf_counter", lambda: self.now)
        return self


STOPPED = FakeClock(0)
