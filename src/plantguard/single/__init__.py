"""Guarding one plant of any kind."""
