"""A robot arm from its URDF."""
