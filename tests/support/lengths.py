"""Tests that come in two sizes."""

import pytest


def lengths(quick, long):
    """A test's size for `make test`, and for `make test-long`."""
    return [quick, pytest.param(long, marks=pytest.mark.long)]
