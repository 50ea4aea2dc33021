"""Results as arrays along `case`: what the `results` group and `open_results` both hold.

Which columns there are depends on the study alone, since they are written a few cases at a time.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from reliability_dask.core.method import headline, method_of
from reliability_dask.records.findings.dependence import dependence_values
from reliability_dask.records.findings.evaluation import PURPOSES
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.findings.stored import Snapshot, StudyRecord

if TYPE_CHECKING:
    import xarray

Columns = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: (dimensions, values)

# Paths in a result. A column has the same name, with _ for each dot.
_NUMBERS = ("beta", "failure_probability", "g", "system.beta", "system.failure_probability")
_NEWER_NUMBERS = ("headline.beta", "headline.failure_probability", *(f"cost.{purpose}" for purpose in PURPOSES))
_SAMPLING = tuple(f"sampling.{key}" for key in ("failure_probability", "beta", "cov", "lower", "upper", "crashed"))
_COUNTS = ("iterations", "rounds", "evaluations", "reused", "failed_evaluations")
_BY_VARIABLE = ("design_point_x", "design_point_u", "alpha", "importance_factors", "partial_factors")
_BY_LIMIT_STATE = ("beta", "target_beta", "active", "marginal_cost")
_TEXTS = ("case", "case_id", "status", "message", "warnings")
_ALWAYS_OURS = {path.replace(".", "_") for path in (*_NUMBERS, *_SAMPLING, *_COUNTS, *_BY_VARIABLE, *_TEXTS)}
_ALWAYS_OURS |= {"variable", "key", "sensitivities", "design"}


def swept_names(study: StudyRecord) -> dict[str, str]:
    """Each swept key's coordinate, which gives way where a result has the same name."""
    ours = {*_ALWAYS_OURS, *(path.replace(".", "_") for path in _number_paths(study)), *labels(study)}
    ours |= {"time"} if "Time" in study.assessment else set()
    return {key: f"{key}_input" if key in ours else key for key in study.swept}


def labels(study: StudyRecord) -> Columns:
    """The coordinates of the other dimensions."""
    written = {name: (*one["keys"], *one.get("expressions", ())) for name, one in study.variables.items()}
    keys = [f"{name}.{key}" for name, own in written.items() for key in own]
    keys += [*study.parameters, *(key for key in study.swept if "." in key), *dependence_values(study)]
    names = {"variable": list(study.variables), "key": list(dict.fromkeys(keys))}
    if len(sizes := _sizes(study)) > 1:
        names["solve_for"] = sizes
    if sizes and len(study.limit_states) > 1:
        names["limit_state"] = list(study.limit_states)
    return {dimension: ((dimension,), np.array(values, object)) for dimension, values in names.items()}


def _sizes(study: StudyRecord) -> list[str]:
    written = study.settings.get("solve_for", "")
    return written.strip("[]").split(", ") if written else []


def _number_paths(study: StudyRecord) -> list[str]:
    paths = [*_NUMBERS, *_NEWER_NUMBERS, *_SAMPLING, *method_of(study).columns(study)]
    return list(dict.fromkeys(paths))


def along_case(study: StudyRecord, first: int, results: Sequence[CaseResult]) -> Columns:
    """The columns of `results`, which belong to the study's cases from position `first` on."""
    cases = study.cases[first : first + len(results)]
    found = [{**result, "headline": headline(result)._asdict()} for result in results]
    columns: dict[str, Any] = {
        "case": [case.label for case in cases],
        "case_id": [case.id for case in cases],
        "status": [result["status"] for result in results],
        "message": [result.get("message", "") for result in results],
        "warnings": ["\n".join(result.get("warnings", ())) for result in results],
    }
    columns = {name: np.array(values, object) for name, values in columns.items()}
    for key, name in swept_names(study).items():
        columns[name] = np.array([case.inputs.get(key) for case in cases], float)
    for path in _number_paths(study):
        columns[path.replace(".", "_")] = np.array([_at(result, path) for result in found], float)
    if len(_sizes(study)) == 1:
        columns["design"] = np.array([next(iter((r.get("design") or {}).values()), None) for r in results], float)
    columns |= {name: np.array([result.get(name, 0) for result in results], np.int64) for name in _COUNTS}
    return {name: (("case",), values) for name, values in columns.items()} | _tables(study, results)


def _tables(study: StudyRecord, results: Sequence[Mapping[str, Any]]) -> Columns:
    """The columns that have a second dimension."""
    others = {dimension: values.tolist() for dimension, (_, values) in labels(study).items()}
    tables: Columns = {}

    def add(name: str, dimension: str, by_case: Sequence[Mapping[str, Any] | None]) -> None:
        rows = [list(map((values or {}).get, others[dimension])) for values in by_case]
        tables[name] = ("case", dimension), np.array(rows, float).reshape(len(results), len(others[dimension]))

    for name, dimension in (
        *((n, "variable") for n in _BY_VARIABLE),
        ("sensitivities", "key"),
        ("design", "solve_for"),
    ):
        if dimension in others:
            add(name, dimension, [result.get(name) for result in results])
    for key in ("mean", "std") if study.assessment else ():
        by_case = [{name: each[key] for name, each in (r.get("posterior") or {}).items()} for r in results]
        add(f"posterior_{key}", "variable", by_case)
    for key in _BY_LIMIT_STATE if "limit_state" in others else ():
        by_case = [{name: each.get(key) for name, each in (r.get("limit_states") or {}).items()} for r in results]
        add(f"limit_states_{key}", "limit_state", by_case)
    return tables


def _at(result: Mapping[str, Any], path: str) -> Any:
    value: Any = result
    for key in path.split("."):
        value = value.get(key) if value else None
    return value


def attributes(study: StudyRecord) -> dict[str, Any]:
    return {"study": study.name, "method": study.method}


def results_dataset(snapshot: Snapshot) -> "xarray.Dataset":
    import xarray

    study = snapshot.study
    dataset = xarray.Dataset(along_case(study, 0, snapshot.results) | labels(study), attrs=attributes(study))
    dataset = dataset.set_coords(["case_id", *swept_names(study).values()])
    for key in ("unit", "description"):
        texts = [variable.get(key, "") for variable in study.variables.values()]
        if any(texts) and key not in dataset:
            dataset.coords[key] = "variable", np.array(texts, object)
    if any(result.get("contour") for result in snapshot.results) and "contour" not in dataset:
        dataset["contour"] = ("case", "state", "variable"), _states(snapshot)
    return dataset.assign(_curves(snapshot.results))


def _curves(results: Sequence[Mapping[str, Any]]) -> Columns:
    """Along `time`, which all the cases of a study share."""
    times = [result.get("time") or {} for result in results]
    first = next(filter(None, times), {})
    gap = [np.nan] * len(first.get("t", ()))
    keys = [key for key, own in first.items() if isinstance(own, list) and key != "t"]
    curves = {f"time_{key}": (("case", "time"), np.array([own.get(key, gap) for own in times])) for key in keys}
    return {"time": (("time",), np.array(first["t"])), **curves} if first else {}


def _states(snapshot: Snapshot) -> np.ndarray:
    """NaN for a case that has none."""
    contours, names = [result.get("contour") or [] for result in snapshot.results], list(snapshot.study.variables)
    states = np.full((len(contours), max(map(len, contours)), len(names)), np.nan)
    for own, contour in zip(states, contours, strict=True):
        own[: len(contour)] = np.reshape([[state[name] for name in names] for state in contour], (-1, len(names)))
    return states
