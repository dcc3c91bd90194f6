"""The control step of one plant of any kind."""
