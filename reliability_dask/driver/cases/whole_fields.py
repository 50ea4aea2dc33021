"""A random field as one variable in results and iterations, where a search sees its coefficients."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from reliability_dask.distributions import transform_of
from reliability_dask.distributions.catalogue import characteristic_of
from reliability_dask.distributions.fields import dropped_share, values_of
from reliability_dask.distributions.karhunen_loeve import expansion_of
from reliability_dask.records.arrays import Vector
from reliability_dask.records.distributions import TERM_MARK, Field
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.result import ByName, CaseResult
from reliability_dask.records.findings.variables import FieldResult
from reliability_dask.records.inputs.case import Case

LONGEST_FIELD = 200  # values in a result, as for outputs
TOLERATED_EXCESS = 0.02  # of β, from the terms that were dropped; the estimate is too rough to tell less

_PHYSICAL = ("design_point_x", "x")  # the keys under which values are x. Others are u, or along it.
_SHARES = ("importance_factors",)


def with_whole_fields(case: Case, result: CaseResult) -> tuple[CaseResult, dict[str, Vector]]:
    """With the fields that are too long for it."""
    if doubts := [*_cut_too_short(case, result)]:
        result = result | CaseResult(warnings=[*result.get("warnings", ()), *doubts])
    point, names = result.get("design_point_x"), [field.name for field in case.fields]
    term = re.compile(rf"\b({'|'.join(map(re.escape, names))}){TERM_MARK}([0-9]+)")
    result = cast(CaseResult, _collapsed(case, result, "", term))
    if curved := result.get("sorm"):
        curved.pop("hessian", None)  # its rows are coefficients
    arrays = {field.name: _values(case, field, point) for field in case.fields} if point else {}
    for field in case.fields if point else ():
        result.setdefault("fields", {})[field.name] = _described(field, arrays[field.name])
        if (factor := _partial_factor(field, result)) is not None:
            result["partial_factors"] = {**(result.get("partial_factors") or {}), field.name: factor}
    return result, {name: values for name, values in arrays.items() if len(values) > LONGEST_FIELD}


def recorded(case: Case, row: Iteration) -> Iteration:
    """With an element for each variable as written."""
    if not case.fields:
        return row
    names = transform_of(case).names

    def by_variable(values: Vector, key: str) -> Vector:
        return np.array([*_by_variable(case, dict(zip(names, values.tolist(), strict=True)), key).values()])

    vectors: dict[str, Any] = {key: by_variable(getattr(row, key), key) for key in ("u", "x", "gradient", "alpha")}
    return replace(row, **vectors)


def _cut_too_short(case: Case, result: CaseResult) -> Iterator[str]:
    """An estimate of the probability has no α to tell it by."""
    if result["status"] != "converged" or not (alpha := result.get("alpha")):
        return
    for field in case.fields:
        share = dropped_share(field, np.array([alpha.get(name, 0.0) for name in field.coefficients]))
        if (excess := math.sqrt(1 + share) - 1) > TOLERATED_EXCESS:
            yield (
                f"g turns on the fine detail of {field.name}, whose terms keep {expansion_of(field).variance:.1%} of "
                f"its variance. Those that were dropped may make β too large, by up to about {excess:.0%}. "
                f"Repeat with a higher variables.{field.name}.field.variance."
            )


def _collapsed(case: Case, value: Any, key: str, term: re.Pattern[str]) -> Any:
    if isinstance(value, str):
        return term.sub(r"\1 (term \2)", value)
    if isinstance(value, list):
        return [_collapsed(case, item, key, term) for item in value]
    if not isinstance(value, dict):
        return value
    if any(f"{field.name}{TERM_MARK}1" in value for field in case.fields):
        return _by_variable(case, value, key)
    return {inner: _collapsed(case, item, inner, term) for inner, item in value.items()}


def _by_variable(case: Case, values: ByName, key: str) -> ByName:
    """A field's x is its mean, and its share the sum. Anything else is a length, signed as the field's mean moves."""
    wholes = {}
    for field in case.fields:
        own, modes = np.array([values.get(name, 0.0) for name in field.coefficients]), expansion_of(field).modes
        if key in _PHYSICAL:
            wholes[field.name] = _values(case, field, values).mean()
        elif key in _SHARES:
            wholes[field.name] = own.sum()
        else:
            wholes[field.name] = np.copysign(np.linalg.norm(own), (own[: len(modes)] @ modes).sum())
    owners = {name: name.partition(TERM_MARK)[0] for name in values}
    return {owner: float(wholes[owner]) if owner in wholes else values[name] for name, owner in owners.items()}


def _values(case: Case, field: Field, x: Mapping[str, float]) -> Vector:
    keys = {name: case.value_of(name) for name in case.field_keys}
    return values_of(field, {**case.parameters, **keys, **x})[0]


def _described(field: Field, values: Vector) -> FieldResult:
    expansion = expansion_of(field)
    described = FieldResult(
        min=float(values.min()),
        mean=float(values.mean()),
        max=float(values.max()),
        terms=len(expansion.modes),
        variance=expansion.variance,
    )
    if len(values) <= LONGEST_FIELD:
        described["values"] = values.tolist()
    return described


def _partial_factor(field: Field, result: CaseResult) -> float | None:
    """On the field's mean."""
    x, gamma = result.get("design_point_x"), result.get("gamma")
    if not x or not gamma or field.variable.characteristic_fractile is None:
        return None
    with np.errstate(all="ignore"):
        factor = np.divide(x[field.name], characteristic_of(field.variable, x)) ** (1 if gamma[field.name] > 0 else -1)
    return float(factor) if np.isfinite(factor) else None
