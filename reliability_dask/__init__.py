"""Structural reliability of expensive models, run on Dask and checkpointed in Zarr."""

from typing import TYPE_CHECKING, Any

from reliability_dask.records.errors import Collapse, InputError, ReliabilityError, RunStopped
from reliability_dask.records.version import __version__ as __version__

if TYPE_CHECKING:
    from reliability_dask.api import (
        FORM,
        SORM,
        InverseFORM,
        Outcome,
        Probability,
        Result,
        import_runs,
        load,
        open_results,
        run,
        runs,
        sample,
    )

__all__ = [
    "FORM",
    "SORM",
    "Collapse",
    "InputError",
    "InverseFORM",
    "Outcome",
    "Probability",
    "ReliabilityError",
    "Result",
    "RunStopped",
    "import_runs",
    "load",
    "open_results",
    "run",
    "runs",
    "sample",
]


def __getattr__(name: str) -> Any:
    """The numerical libraries take a second to import, which `--help` and each worker should not pay."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import importlib

    return getattr(importlib.import_module(f"{__name__}.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
