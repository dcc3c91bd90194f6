"""Scenario files: their sections, and the loop that each describes."""
