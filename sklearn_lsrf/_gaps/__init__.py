"""Filling the missing cells of a field from all sides."""

from .fill import fill_gaps

__all__ = ["fill_gaps"]
