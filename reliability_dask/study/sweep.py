"""The [sweep] table, expanded into one row for each case."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.distributions.catalogue import forms_of
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Variable
from reliability_dask.records.spelling import suggestion
from reliability_dask.study.analysis.reading import TARGETS
from reliability_dask.study.case_table import Row, not_a_key, read_table
from reliability_dask.study.faults import validated
from reliability_dask.study.schema.sweep import Range, SweepTable

MAX_CASES = 200_000


@dataclass(frozen=True)
class Sweep:
    rows: Sequence[Row]
    grid: tuple[str, ...]
    table: Path | None

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.rows[0].inputs)


def read_sweep(
    sweep: SweepTable, study_dir: Path, name: str, variables: Sequence[Variable], parameters: Mapping[str, float]
) -> Sweep:
    keys = [*parameters, *(f"{v.name}.{key}" for v in variables for key in _keys_of(v)), *TARGETS]
    axes: dict[str, Range | list[float]] = {}
    for key, given in _flattened(sweep.grid):
        if key in axes:
            raise BadKey(f'sweep.grid."{key}"', "it is there twice. Keep one.")
        axes[key] = _axis(key, given, keys)
    table = None if sweep.table is None else study_dir / sweep.table
    for key in ("sheet", "decimal", "encoding", "carry") if table is None else ():
        if key in sweep.model_fields_set:
            raise BadKey(f"sweep.{key}", "it describes sweep.table, which is not given. Add that, or remove this.")
    if table is not None and not os.path.isfile(table):
        raise BadKey("sweep.table", f"there is no file {table}. Paths are relative to the study file.")
    headers = [*keys, *filter(None, [sweep.weight])]
    rows = read_table(table, sweep, headers, MAX_CASES) if table else [Row("", "" if axes else name, {}, {})]
    for key in axes.keys() & rows[0].inputs.keys():
        raise BadKey(f'sweep.grid."{key}"', "the table has this column too. Keep one of them.")
    count = len(rows) * math.prod(axis.num if isinstance(axis, Range) else len(axis) for axis in axes.values())
    if count > MAX_CASES:
        raise BadKey("sweep.grid", f"it makes {count:,} cases, and the limit is {MAX_CASES:,}. Use fewer values.")
    points = [dict(zip(axes, point, strict=True)) for point in itertools.product(*map(_values, axes.values()))]
    rows = [_crossed(row, point) for row in rows for point in points]
    expanded = Sweep(_weighed(rows, sweep.weight, keys) if sweep.weight else rows, tuple(axes), table)
    for variable in variables:
        _check_form(variable, expanded.keys)
    return expanded


def _weighed(rows: Sequence[Row], weight: str, keys: Sequence[str]) -> list[Row]:
    """A column that only weighs is no input."""
    if weight not in rows[0].inputs:
        remedy = suggestion(weight, list(rows[0].inputs)) if rows[0].inputs else "Add it to the sweep."
        raise BadKey("sweep.weight", f"{weight!r} is no column of the table, and no swept parameter. {remedy}")
    for row in (row for row in rows if row.inputs[weight] < 0):
        raise BadKey(f"{row.where}, {weight}", "a weight cannot be negative. Give 0 or more.")
    if not any(row.inputs[weight] for row in rows):
        raise BadKey("sweep.weight", f"{weight} is 0 in every case. Give some a weight above 0.")
    return [
        replace(row, inputs={key: own for key, own in row.inputs.items() if key in keys}, weight=row.inputs[weight])
        for row in rows
    ]


def _check_form(variable: Variable, swept: Sequence[str]) -> None:
    """The written and the swept keys have to describe the variable in one way."""
    written, prefix = dict(variable.keys), f"{variable.name}."
    added = [own for key in swept if key.startswith(prefix) and (own := key.removeprefix(prefix)) not in written]
    forms = [set(form) for form in forms_of(variable.distribution) if written.keys() <= set(form)] if added else []
    if forms and not any(form.issuperset(added) for form in forms):
        given = f"{variable.name} is given by {', '.join([*written, *added])}, which do not go together"
        remedy = f"Sweep the keys that it is written with, or write it with {' and '.join(added)}."
        raise BadKey("sweep", f"with {', '.join(prefix + own for own in added)} swept, {given}. {remedy}")


def _keys_of(variable: Variable) -> list[str]:
    try:
        forms = forms_of(variable.distribution) if variable.custom is None else ()
    except BadKey as fault:
        raise BadKey(f"variables.{variable.name}.{fault.key}", fault.problem) from None
    return list(dict.fromkeys((*dict(variable.keys), *itertools.chain(*forms))))


def _flattened(grid: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted P.mean as a table P."""
    for key, given in grid.items():
        if isinstance(given, Mapping) and given and all(isinstance(item, list | Mapping) for item in given.values()):
            yield from ((f"{key}.{inner}", item) for inner, item in given.items())
        else:
            yield key, given


def _axis(key: str, given: Any, keys: Sequence[str]) -> Range | list[float]:
    where = f'sweep.grid."{key}"'
    if key not in keys:
        raise BadKey(where, not_a_key(key, keys))
    if isinstance(given, Mapping):
        axis = validated(Range, given, (where,))
        if axis.spacing == "log" and not axis.start * axis.stop > 0:
            raise BadKey(where, "a log spacing cannot reach or cross zero. Give start and stop the same sign.")
        if math.isinf(axis.stop - axis.start):
            raise BadKey(where, "start and stop are too far apart to compute with. Change the unit.")
        return axis
    if not (isinstance(given, list) and given and all(type(v) in (int, float) and math.isfinite(v) for v in given)):
        raise BadKey(where, "give a list of finite numbers, or { start = 1, stop = 2, num = 5 }.")
    return [float(value) for value in given]


def _values(axis: Range | list[float]) -> list[float]:
    if isinstance(axis, list):
        return axis
    spaced = (np.geomspace if axis.spacing == "log" else np.linspace)(axis.start, axis.stop, axis.num)
    # Rounding makes 0.1 + 0.2 the 0.3 of a list, so that a refined grid finds its old cases.
    dust = 0.0 if axis.spacing == "log" else 1e-14 * np.abs(spaced).max()
    return [float(f"{value:.14g}") if abs(value) > dust else 0.0 for value in spaced]


def _crossed(row: Row, point: Mapping[str, float]) -> Row:
    if not point:
        return row
    place = ", ".join(f"{key}={value:.10g}" for key, value in point.items())
    label = f"{row.label}, {place}" if row.label else place
    return Row(
        f"{row.where}, {place}" if row.where else f"sweep.grid at {place}", label, {**row.inputs, **point}, row.cells
    )
