"""Slow, literal versions of the formulas, against which the fast paths are tested."""
