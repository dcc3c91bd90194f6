"""The control step of one plant under uncertainty."""
