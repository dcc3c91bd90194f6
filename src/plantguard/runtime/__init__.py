"""A running filter: reading its signals, explaining its decisions, and exporting it."""
