"""Plots of what a store holds. None needs a model run."""

from collections.abc import Sequence

from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content.comparison import compared
from reliability_dask.reporting.content.view import case_views, governing
from reliability_dask.reporting.plots import case, comparison, contour, hazard, lifetime, sweep, variables, workers
from reliability_dask.reporting.plots.canvas import Plot, styled

__all__ = ["Plot", "comparison_plots", "plots_of"]


def plots_of(snapshot: Snapshot) -> list[Plot]:
    cases = case_views(snapshot)
    with styled():
        own = (
            case.plots(cases[0], snapshot)
            if len(cases) == 1
            else type(cases[0]).family_plots(cases) or sweep.plots(cases)
        )
        own = [*hazard.plots(governing(cases)), *lifetime.plots(cases), *own]
        every = (*contour.plots(cases), *own, *variables.fit_plots(cases[0]), workers.plot(snapshot))
        return [plot for plot in every if plot is not None]


def comparison_plots(snapshots: Sequence[Snapshot]) -> list[Plot]:
    with styled():
        return [plot for plot in comparison.plots(compared(snapshots)) if plot is not None]
