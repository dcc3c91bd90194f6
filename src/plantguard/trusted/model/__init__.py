"""A system as its user stated it, and the discrete model that stands for it."""
