"""Sizing: the value of one parameter or distribution key at which β meets a target."""

from reliability_dask.methods.sizing.course import advance, at_size, start

__all__ = ["advance", "at_size", "start"]
