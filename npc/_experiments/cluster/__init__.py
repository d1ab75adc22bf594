"""Spreads a sweep over workers with Dask."""
