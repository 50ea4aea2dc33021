"""What a study's results and one case's have in common: the ways to look at them."""

import io
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.stored import Snapshot, Timeline
from reliability_dask.reporting import export
from reliability_dask.reporting.files import checked_suffix
from reliability_dask.reporting.terminal import print_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from reliability_dask.study import Study

StrPath: TypeAlias = str | os.PathLike[str]


def path_of(given: Any, argument: str, wanted: str = "a path") -> Path:
    """No shell has been at it, so ~ is expanded here."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{argument}: this {type(given).__name__} will not do. Give {wanted}.")
    return Path(os.path.expanduser(given))


def _without_records(snapshot: Snapshot) -> Snapshot:
    no_runs = Timeline(np.empty(0), np.empty(0), np.empty(0, bool))
    return replace(snapshot, iterations=lambda case: [], timeline=lambda: no_runs)


class Shown:
    def __init__(self, snapshot: Snapshot, reads_store: bool, study: "Study | None" = None) -> None:
        self._snapshot = snapshot
        self._reads_store = reads_store
        self._study = study

    def __getstate__(self) -> dict[str, Any]:
        """Without the model, which may be a function that cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_predictor"} | {"_study": None}

    @property
    def _is_store_gone(self) -> bool:
        """A sweep's iterations and timeline are read only when they are wanted, and by then the store may be gone."""
        path = self._snapshot.path
        return self._reads_store and path is not None and not path.is_dir()

    def _with_records(self) -> Snapshot:
        if self._is_store_gone:
            gone = self._snapshot.path
            raise InputError(f"The store {gone} is gone, and the records with it. Load it from its new place.")
        return self._snapshot

    def save(self, path: StrPath) -> None:
        """Write a .csv, .xlsx or .json table, or an .html report."""
        from reliability_dask.reporting import report

        file = path_of(path, "path")
        if checked_suffix(file, (*export.SUFFIXES, *report.SUFFIXES)) in report.SUFFIXES:
            report.write_report([self._with_records()], file)
        else:
            export.write([_without_records(self._snapshot) if self._is_store_gone else self._snapshot], file)

    def figures(self) -> dict[str, "Figure"]:
        """The report's plots, by name."""
        from reliability_dask.reporting.plots import plots_of

        return {plot.name: plot.figure for plot in plots_of(self._with_records())}

    def __repr__(self) -> str:
        print_results([self._snapshot], text := io.StringIO())
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str:
        from reliability_dask.reporting.report import notebook_html

        return notebook_html(self._snapshot)
