"""Sizing: the value of one parameter or distribution key at which β meets a target."""

from reliability_dask.methods.sizing.course import advance, start

__all__ = ["advance", "start"]
