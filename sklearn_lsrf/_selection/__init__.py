"""Splitting, scoring, tuning and comparing, one step ahead."""
