"""Figures and self-contained pages. They use no global Matplotlib state."""
