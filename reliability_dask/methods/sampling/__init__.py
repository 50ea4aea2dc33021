"""The sampling check of a failure probability."""

from reliability_dask.methods.sampling.check import advance, start

__all__ = ["advance", "start"]
