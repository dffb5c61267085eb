"""Applying a fitted regressor to a whole field, in memory or by Dask tiles."""
