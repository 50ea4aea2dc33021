"""Design: the cheapest sizes at which every β meets its target. docs/design.md has the equations."""

from reliability_dask.methods.design.method import advance, restart, start

__all__ = ["advance", "restart", "start"]
