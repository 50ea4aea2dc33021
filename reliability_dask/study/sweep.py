"""The [sweep] table, expanded into one row for each case."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.probability.catalogue import forms_of
from reliability_dask.records.case import Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.spelling import suggestion
from reliability_dask.study.analysis_table import TARGETS
from reliability_dask.study.case_table import Row, read_table
from reliability_dask.study.faults import validated
from reliability_dask.study.schema import Range, SweepTable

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
    axes = {key: _axis(key, given, keys) for key, given in _flattened(sweep.grid)}
    table = None if sweep.table is None else study_dir / sweep.table
    for key in ("sheet", "decimal", "carry") if table is None else ():
        if key in sweep.model_fields_set:
            raise BadKey(f"sweep.{key}", "it describes sweep.table, which is not given. Add that, or remove this.")
    if table is not None and not table.is_file():
        raise BadKey("sweep.table", f"there is no file {table}. Paths are relative to the study file.")
    rows = read_table(table, sweep, keys, MAX_CASES) if table else [Row("", "" if axes else name, {}, {})]
    for key in axes.keys() & rows[0].inputs.keys():
        raise BadKey(f'sweep.grid."{key}"', "the table has this column too. Keep one of them.")
    count = len(rows) * math.prod(axis.num if isinstance(axis, Range) else len(axis) for axis in axes.values())
    if count > MAX_CASES:
        raise BadKey("sweep.grid", f"it makes {count:,} cases, and the limit is {MAX_CASES:,}. Use fewer values.")
    points = [dict(zip(axes, point, strict=True)) for point in itertools.product(*map(_values, axes.values()))]
    return Sweep([_crossed(row, point) for row in rows for point in points], tuple(axes), table)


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
        own = [other for other in keys if other.startswith(f"{key}.")]
        raise BadKey(where, f"this is not a parameter, VARIABLE.key or target. {suggestion(key, own[:1] or keys)}")
    if isinstance(given, Mapping):
        axis = validated(Range, given, (where,))
        if axis.spacing == "log" and not axis.start * axis.stop > 0:
            raise BadKey(where, "a log spacing cannot reach or cross zero. Give start and stop the same sign.")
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
