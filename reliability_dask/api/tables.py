"""Tables of points: samples of a study's variables, a store's runs, and runs that were made elsewhere."""

import csv
import logging
import tempfile
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from reliability_dask.api.running import study_of, whole_number
from reliability_dask.api.shown import StrPath, path_of
from reliability_dask.core.batches import Batch
from reliability_dask.distributions import transform_of
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.run_table import element
from reliability_dask.store import read_snapshot
from reliability_dask.study.columns import columns_of

if TYPE_CHECKING:
    import xarray

log = logging.getLogger(__name__)


def sample(study: StrPath | Mapping[str, Any], count: int, *, seed: int = 0, case: int = 0) -> "xarray.Dataset":
    """Random values of the variables, along `sample`. `case` is a position in the sweep. No run is made."""
    import xarray

    count, seed = whole_number(count, "count", 1), whole_number(seed, "seed", 0)
    if isinstance(study, Mapping) and not study.keys() & {"model", "analysis"}:  # variables alone, so any g will do
        names = study.get("variables")
        study = {**study, "model": {"expression": next(iter(names), "0") if isinstance(names, Mapping) else "0"}}
    loaded = study_of(study)
    if whole_number(case, "case", 0) >= len(loaded.record.cases):
        raise InputError(f"case: the study's last is {len(loaded.record.cases) - 1}, counted from 0.")
    own = loaded.case(case)
    transform = transform_of(own)
    x = transform.u_to_x(np.random.default_rng(seed).standard_normal((count, transform.size)))
    columns = columns_of(own, Batch(x, ""), every_field=True)
    fields = {field.name: (("sample", f"{field.name}_element"), columns[field.name]) for field in own.fields}
    return xarray.Dataset({name: ("sample", columns[name]) for name in transform.names} | fields)


def runs(store: StrPath) -> "xarray.Dataset":
    """Every run in a finished or running store, along `run`."""
    from reliability_dask.reporting.export.runs import runs_dataset

    return runs_dataset(read_snapshot(path_of(store, "store").absolute()))


def import_runs(
    study: StrPath | Mapping[str, Any],
    table: Any,
    store: StrPath,
    *,
    map: Mapping[str, str] | None = None,
    set: Mapping[str, float] | None = None,
    ignore: str | Sequence[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    accept_model_change: bool = False,
) -> int:
    """Add runs that were made elsewhere to a store, all or none. Returns how many were new.

    `table` is a path, a data frame, a dataset such as `runs` gives, or a mapping of columns. The keywords are the
    options of the `import` command.
    """
    from reliability_dask.driver import importing
    from reliability_dask.study.run_table import TableOptions

    loaded, path = study_of(study), path_of(store, "store").absolute()
    ignored = [ignore] if isinstance(ignore, str) else list(ignore)
    with tempfile.TemporaryDirectory() as folder:
        file = stand_in = Path(folder, "table.csv")
        if isinstance(table, str | PathLike):
            file = path_of(table, "table")
        else:  # so that one reader judges every table
            _write(table, file)
            decimal, encoding = ".", "utf-8"
        options = TableOptions(sheet, decimal, encoding, ignored, map or {}, set or {})
        try:
            done = importing.import_runs(loaded, file, path, options, accept_model_change=accept_model_change)
        except InputError as error:
            raise InputError(str(error).replace(str(stand_in), "the table (whose header is row 1)")) from None
    for note in done.notes:
        log.log(logging.INFO if note.startswith("Outputs") else logging.WARNING, note)
    return len(done.added)


def _write(table: Any, path: Path) -> None:
    columns: list[list[Any]] = []
    try:
        for name in getattr(table, "columns", table):
            values = np.asarray(table[name])
            if values.ndim == 1:
                columns.append([name, *(_cell(value) for value in values)])
                continue
            is_padding = np.logical_and.accumulate(np.isnan(values[:, ::-1]), axis=1)[:, ::-1]
            cells = np.where(is_padding, "", values.astype(str))
            columns += [[element(name, index), *own] for index, own in enumerate(cells.T.tolist())]
        rows = list(zip(*columns, strict=True))
    except (TypeError, ValueError, LookupError):
        wanted = "a path, a data frame, or a mapping of columns of one length, each with a name of its own"
        raise InputError(f"table: this {type(table).__name__} will not do. Give {wanted}.") from None
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        return str(np.ravel(value).tolist())
    return "" if str(value) in ("nan", "NaT", "<NA>", "None") else str(value)
