"""Logs of a real plant: reading them as people save them, and comparing them with a model."""
