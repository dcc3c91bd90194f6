"""Designing for one plant's uncertainty. The tube itself is found by the core, for each plan.

Nothing here is trusted: a poor choice gives a wider tube, and never a wrong one.
"""
