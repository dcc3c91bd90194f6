"""Many robots that must keep apart."""

from plantguard.fleet._fleet import Fleet

__all__ = ["Fleet"]
