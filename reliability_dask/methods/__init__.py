"""The methods: pure numerics that ask for points and are told their values."""

from reliability_dask.methods.table import advance, procedure_of, restart, start

__all__ = ["advance", "procedure_of", "restart", "start"]
