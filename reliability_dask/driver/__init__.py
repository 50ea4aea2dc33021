"""The driver: it runs many cases over one pool of workers, and records every value as it arrives."""

from reliability_dask.driver.options import RunOptions, shared_cluster
from reliability_dask.driver.run import RunEnd, run_studies

__all__ = ["RunEnd", "RunOptions", "run_studies", "shared_cluster"]
