"""Random fields."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from reliability_dask.distributions.karhunen_loeve import expansion_of
from reliability_dask.distributions.rosenblatt import STANDARD_NORMAL
from reliability_dask.records.distributions import Field, Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.variables import VariableSummary
from reliability_dask.records.inputs.case import Case
from reliability_dask.study.schema.variables import FieldTable, VariableTable
from reliability_dask.study.variables.distributions import MAX_VARIABLES
from reliability_dask.study.variables.formulas import Scope
from reliability_dask.study.variables.tables import read_points


def read_fields(
    tables: Mapping[str, VariableTable],
    written: Sequence[Variable],
    scope: Scope,
    study_dir: Path,
    swept: Sequence[Mapping[str, float]],
) -> tuple[Field, ...]:
    """`swept` holds each case's values, which may change a length and so the number of terms."""
    fields = []
    for variable in written:
        if (table := tables[variable.name].field) is not None:
            field = _field(variable, table, scope, study_dir)
            rows = swept if any(field.formulas) else []
            lengths = {field.length, *(field.given({**scope.parameters, **row}).length for row in rows)}
            terms = max(len(expansion_of(replace(field, length=length)).modes) for length in lengths)
            fields.append(replace(field, terms=terms))
    if (count := len(written) + sum(len(field.coefficients) - 1 for field in fields)) > MAX_VARIABLES:
        problem = f"with its terms there are {count:,} variables, and the limit is {MAX_VARIABLES:,}. Lower it."
        raise BadKey(f"variables.{max(fields, key=lambda field: field.terms).name}.field.variance", problem)
    return tuple(fields)


def _field(variable: Variable, table: FieldTable, scope: Scope, study_dir: Path) -> Field:
    key, (points, axes) = f"variables.{variable.name}.field.length", read_points(variable.name, table, study_dir)
    given = table.length if isinstance(table.length, list) else [table.length] * points.shape[1]
    if len(given) != points.shape[1]:
        coordinates = f"{points.shape[1]} coordinate{'s' * (points.shape[1] > 1)}"
        raise BadKey(key, f"it has {len(given)} values, and the points have {coordinates}. Give one, or one for each.")
    formulas = tuple(scope.formula(each, key) if isinstance(each, str) else None for each in given)
    length = tuple(0.0 if isinstance(each, str) else each for each in given)
    digest = hashlib.sha256(repr(points.shape).encode() + (points + 0.0).astype("<f8").tobytes()).hexdigest()
    field = Field(variable, table.correlation, length, table.variance, digest, points, formulas, axes=axes)
    return field.given(scope.parameters)


def with_coefficients(written: Sequence[Variable], fields: Sequence[Field]) -> tuple[Variable, ...]:
    """The columns of x."""
    terms = {f.name: [Variable(name, "normal", STANDARD_NORMAL) for name in f.coefficients] for f in fields}
    return tuple(column for variable in written for column in terms.get(variable.name, [variable]))


def field_summaries(case: Case, summaries: dict[str, VariableSummary]) -> dict[str, VariableSummary]:
    """`summaries`, with each field's points for the report to draw it on."""
    for field in case.fields:
        summaries[field.name]["field"]["coordinates"] = field.points.tolist()
        summaries[field.name]["field"]["axes"] = list(field.axes)
    return summaries
