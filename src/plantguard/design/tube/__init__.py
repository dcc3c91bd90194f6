"""Guarding one plant under uncertainty.

A plan is the centre of a tube. It follows the model exactly, within narrowed limits, and a fixed
linear feedback keeps the true state near it.
"""
