"""Results as arrays along `case`: what the `results` group and `open_results` both hold."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from reliability_dask.records.headline import headline
from reliability_dask.records.result import CaseResult
from reliability_dask.records.stored import Snapshot, StudyRecord

if TYPE_CHECKING:
    import xarray

Columns = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: (dimensions, values)

_NUMBERS = ("beta", "failure_probability", "g", "system.beta", "system.failure_probability")
_HEADLINE = ("headline.beta", "headline.failure_probability")
_SORM = tuple(f"sorm.{f}.{k}" for f in ("breitung", "hohenbichler", "tvedt") for k in ("failure_probability", "beta"))
_SAMPLING = tuple(f"sampling.{key}" for key in ("failure_probability", "beta", "cov", "lower", "upper", "crashed"))
_COUNTS = ("iterations", "rounds", "evaluations", "reused", "failed_evaluations")
_BY_VARIABLE = ("design_point_x", "design_point_u", "alpha", "importance_factors", "partial_factors")
_TEXTS = ("case", "case_id", "status", "message", "warnings")
_OURS = {
    name.replace(".", "_") for name in (*_NUMBERS, *_HEADLINE, *_SORM, *_SAMPLING, *_COUNTS, *_BY_VARIABLE, *_TEXTS)
}
_OURS |= {"variable", "key", "sensitivities", "design"}


def swept_names(study: StudyRecord) -> dict[str, str]:
    """Each swept key's coordinate, which gives way where a result has the same name."""
    return {key: f"{key}_input" if key in _OURS else key for key in study.swept}


def labels(study: StudyRecord) -> Columns:
    """The coordinates of the other dimensions."""
    keys = [f"{name}.{key}" for name, variable in study.variables.items() for key in variable["keys"]]
    keys += [*study.parameters, *(key for key in study.swept if "." in key)]
    return {
        "variable": (("variable",), np.array(list(study.variables), object)),
        "key": (("key",), np.array(list(dict.fromkeys(keys)), object)),
    }


def along_case(study: StudyRecord, first: int, results: Sequence[CaseResult]) -> Columns:
    """The columns of `results`, which belong to the study's cases from position `first` on."""
    cases = study.cases[first : first + len(results)]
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
    sampled = any(key.startswith("sampling") for key in study.settings)
    for path in (*_NUMBERS, *(_SORM if study.method == "sorm" else ()), *(_SAMPLING if sampled else ())):
        columns[path.replace(".", "_")] = np.array([_at(result, path) for result in results], float)
    for path in _HEADLINE:
        key = path.removeprefix("headline.")
        columns[f"headline_{key}"] = np.array([getattr(headline(result), key) for result in results], float)
    if study.method == "design":
        columns["design"] = np.array([next(iter((r.get("design") or {}).values()), None) for r in results], float)
    columns |= {name: np.array([result.get(name, 0) for result in results], np.int64) for name in _COUNTS}
    described: Columns = {name: (("case",), values) for name, values in columns.items()}
    others = labels(study)
    for name, dimension in (*((name, "variable") for name in _BY_VARIABLE), ("sensitivities", "key")):
        names = others[dimension][1].tolist()
        rows = [list(map((_at(result, name) or {}).get, names)) for result in results]
        described[name] = ("case", dimension), np.array(rows, float).reshape(len(results), len(names))
    return described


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
    return dataset.set_coords(["case_id", *swept_names(study).values()])
