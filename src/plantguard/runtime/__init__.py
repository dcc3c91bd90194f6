"""A design becomes data for the core: tapes, compiled code, and the calls that run a step."""
