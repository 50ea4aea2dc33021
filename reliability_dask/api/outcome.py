"""A whole study's results."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reliability_dask.api.result import Result
from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting import export
from reliability_dask.reporting.content.view import narrowed
from reliability_dask.reporting.terminal import print_results
from reliability_dask.store.result_columns import results_dataset

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Outcome:
    """What `run` and `load` return. Index it by a case's position or label for its Result."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def __len__(self) -> int:
        return len(self._snapshot.results)

    def __getitem__(self, case: int | str) -> Result:
        return Result(narrowed(self._snapshot, case))

    def __iter__(self) -> Iterator[Result]:
        return (self[position] for position in range(len(self)))

    @property
    def converged(self) -> bool:
        """Whether every case did."""
        return all(result["status"] == "converged" for result in self._snapshot.results)

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return export.to_dict([self._snapshot])

    def to_dataset(self) -> "xarray.Dataset":
        return results_dataset(self._snapshot)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .csv, .xlsx or .json table, or an .html report."""
        from reliability_dask.reporting.report import write_report

        if Path(path).suffix.lower() in (".html", ".htm"):
            write_report(self._snapshot, Path(path))
        else:
            export.write([self._snapshot], Path(path))

    def figures(self) -> dict[str, "Figure"]:
        """The report's plots, by name."""
        from reliability_dask.reporting.plots import plots_of

        return {plot.name: plot.figure for plot in plots_of(self._snapshot)}

    def __repr__(self) -> str:
        print_results([self._snapshot], text := io.StringIO())
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str:
        from reliability_dask.reporting.report import notebook_html

        return notebook_html(self._snapshot)
