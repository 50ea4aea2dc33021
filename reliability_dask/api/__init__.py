"""The Python interface. Import these names from `reliability_dask` itself."""

from reliability_dask.api.analyses import FORM, SORM, InverseFORM, Probability
from reliability_dask.api.outcome import Outcome
from reliability_dask.api.result import Result
from reliability_dask.api.running import load, open_results, run
from reliability_dask.api.tables import import_runs, runs, sample

__all__ = [
    "FORM",
    "SORM",
    "InverseFORM",
    "Outcome",
    "Probability",
    "Result",
    "import_runs",
    "load",
    "open_results",
    "run",
    "runs",
    "sample",
]
