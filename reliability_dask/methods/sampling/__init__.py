"""The failure probability by sampling: as a method of its own, and as a check after another."""

from reliability_dask.methods.sampling.check import advance, start

__all__ = ["advance", "start"]
