"""Compute a store's tiles on Dask workers."""
