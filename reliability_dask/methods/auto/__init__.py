"""The default search."""

from reliability_dask.methods.auto.search import advance, start

__all__ = ["advance", "start"]
