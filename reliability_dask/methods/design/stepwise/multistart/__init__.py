"""The default search: local searches and their checks, on shared batches. docs/search.md has the algorithm."""

from reliability_dask.methods.design.stepwise.multistart.rounds import advance, best_point
from reliability_dask.methods.design.stepwise.multistart.starting import start

__all__ = ["advance", "best_point", "start"]
