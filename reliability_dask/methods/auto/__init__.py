"""The default search."""

from reliability_dask.methods.auto.search import advance
from reliability_dask.methods.auto.starting import start

__all__ = ["advance", "start"]
