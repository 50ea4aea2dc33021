"""What --json prints: fresh lists and dicts of plain values, with None for anything that is not finite."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from reliability_dask.core.method import headline
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content.fragility import Fragility, fragilities
from reliability_dask.reporting.content.view import CaseView, case_views

_STUDY_KEYS = (
    "name",
    "description",
    "method",
    "report",
    "variables",
    "parameters",
    "correlation",
    "copulas",
    "fingerprint",
)


def to_dict(snapshots: Sequence[Snapshot]) -> dict[str, Any]:
    """It holds no time and no host, so the same results give the same text."""
    return {"cases": [case for each in snapshots for case in case_dicts(each)], "studies": list(map(_study, snapshots))}


def case_dicts(snapshot: Snapshot) -> list[dict[str, Any]]:
    return [strict({**case.result, "headline": _headline(case), **_so_far(case)}) for case in case_views(snapshot)]


def _headline(case: CaseView) -> dict[str, Any]:
    return headline(case.result)._asdict() | {"target_beta": case.target, "meets_target": case.meets_target}


def _so_far(case: CaseView) -> dict[str, float]:
    return {} if case.unchecked_beta is None else {"unchecked_beta": case.unchecked_beta}


def _study(snapshot: Snapshot) -> dict[str, Any]:
    study = strict({key: getattr(snapshot.study, key) for key in _STUDY_KEYS})
    for variable in study["variables"].values():
        for key in ("coordinates", "axes"):  # the user's own mesh, which may be large
            variable.get("field", {}).pop(key, None)
    return study | {"fragility": fragility_dicts(snapshot)}


def fragility_dicts(snapshot: Snapshot) -> list[dict[str, Any]]:
    fits = fragilities(case_views(snapshot))
    return [fit_numbers(fit) | {"cases": [case.entry.label for case in fit.cases]} for fit in fits]


def fit_numbers(fit: Fragility) -> dict[str, Any]:
    return {"demand": fit.key, "median": fit.median, "log_std": fit.log_std, "misfit": fit.misfit}


def strict(value: Any) -> Any:
    if isinstance(value, np.ndarray) and np.isfinite(value).all():  # a run's may have millions of elements
        return value.tolist()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return strict(value.tolist())  # NumPy's arrays and numbers
