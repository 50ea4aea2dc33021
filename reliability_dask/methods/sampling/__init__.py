"""The failure probability by sampling: as a method of its own, and as a check after another."""

from reliability_dask.methods.sampling.check import advance, start
from reliability_dask.methods.sampling.engine import estimate_so_far, uses_surrogate

__all__ = ["advance", "estimate_so_far", "start", "uses_surrogate"]
