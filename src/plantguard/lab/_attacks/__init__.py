"""Simulated attacks, one to a file. Their `state` and `command` methods are channels."""
