"""The methods: pure numerics that ask for points and are told their values."""

from reliability_dask.methods.analysis import advance, restart, start

__all__ = ["advance", "restart", "start"]
