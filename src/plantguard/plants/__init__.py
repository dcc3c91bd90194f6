"""Ready-made plants."""

from plantguard.plants._unicycle import unicycle

__all__ = ["unicycle"]
