"""Plots of what a store holds. None needs a model run."""

from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting.content.view import case_views
from reliability_dask.reporting.plots import case, sweep, workers
from reliability_dask.reporting.plots.canvas import Plot, styled

__all__ = ["Plot", "plots_of"]


def plots_of(snapshot: Snapshot) -> list[Plot]:
    cases = case_views(snapshot)
    with styled():
        own = case.plots(cases[0], snapshot.iterations(cases[0].entry.id)) if len(cases) == 1 else sweep.plots(cases)
        return [plot for plot in (*own, workers.plot(snapshot)) if plot is not None]
