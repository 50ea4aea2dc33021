"""The plots of fitted variables and of random fields."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.variables import FitSummary
from reliability_dask.reporting.content.view import CaseView
from reliability_dask.reporting.plots.canvas import BLUE, GREY, Canvas, Plot, label, legend_above

MOST_PLOTS = 6  # of each kind
MANY_POINTS = 2000  # with more, dots go into the figure as a bitmap
GAP = 3.0  # a triangle this many times longer than those at all of its corners spans a bay or a hole
MARKED = 60  # points along a line that are few enough to mark


def fit_plots(case: CaseView) -> list[Plot | None]:
    fits = [(name, one["fit"]) for name, one in case.variables.items() if "fit" in one]
    return [_probability_plot(case, name, fit) for name, fit in fits[:MOST_PLOTS]]


def _probability_plot(case: CaseView, name: str, fit: FitSummary) -> Plot:
    axes, shown = (figure := Canvas()).subplots(), label(case.with_unit(name))
    axes.plot(fit["quantiles"], fit["data"], "o", markersize=4 if len(fit["data"]) < MARKED else 2, color=BLUE)
    axes.axline((fit["data"][0], fit["data"][0]), slope=1, color=GREY, linewidth=1)
    axes.set(
        xlabel=f"{shown} of the fitted {case.variables[name]['distribution']} distribution",
        ylabel=f"{shown} of the tests",
    )
    return Plot(f"fit {name}", f"Probability plot of {name}. With a good fit, the tests lie along the line.", figure)


def field_plots(case: CaseView, long_arrays: Callable[[str], Mapping[str, Vector]]) -> list[Plot | None]:
    plots: list[Plot | None] = []
    for name, field in list((case.result.get("fields") or {}).items())[:MOST_PLOTS]:
        values = field["values"] if "values" in field else long_arrays(case.entry.id).get(name)
        points = case.study.variables[name]["field"].get("coordinates")
        if values is not None and points is not None:
            plots.append(_field(case, name, np.array(points, float), np.array(values, float)))
    return plots


def _field(case: CaseView, name: str, points: Matrix, values: Vector) -> Plot:
    axes, shown = (figure := Canvas()).subplots(), label(case.with_unit(name))
    spanned = [axis for axis in range(points.shape[1]) if np.ptp(points[:, axis])] or [0]
    median, caption = case.variables[name]["median"], f"The field {name} at the design point."
    titles = case.study.variables[name]["field"].get("axes") or [f"Coordinate {axis + 1}" for axis in range(3)]
    if len(spanned) == 1:
        order = np.argsort(along := points[:, spanned[0]])
        axes.plot(
            along[order], values[order], "o-" if len(values) < MARKED else "-", markersize=3, label="design point"
        )
        if median is not None:
            axes.axhline(median, color=GREY, linestyle="--", linewidth=1, label="median")
        axes.set(xlabel=label(titles[spanned[0]]), ylabel=shown)
        legend_above(figure, axes)
    else:
        if len(spanned) == 3:
            (points, values), spanned = _section(points, values, median), [0, 2]
            place = f"{titles[1]} ≈ {points[:, 1].mean():.4g}"
            caption += f" This is the section where it departs most from its median, at {place}."
        _map(axes, points[:, spanned], values, shown)
        axes.set(xlabel=label(titles[spanned[0]]), ylabel=label(titles[spanned[1]]))
        axes.yaxis.set_inverted(titles[spanned[1]].lower().startswith("depth"))
    return Plot(f"field {name}", caption, figure)


def _section(points: Matrix, values: Vector, median: float | None) -> tuple[Matrix, Vector]:
    """About one layer of the points, across the second coordinate."""
    departure = np.abs(values - (values.mean() if median is None else median))
    distances = np.abs(points[:, 1] - points[departure.argmax(), 1])
    within = distances <= np.sort(distances)[round(len(points) ** (2 / 3)) // 2]
    return points[within], values[within]


def _map(axes: Axes, points: Matrix, values: Vector, shown: str) -> None:
    """Dots on a mesh that cannot be triangulated, or over a field that is level."""
    x, y = points.T
    try:
        drawn = axes.tricontourf(_mesh(points), values, levels=14)
        drawn.set_rasterized(len(values) > MANY_POINTS)
    except (ValueError, RuntimeError):
        axes.figure.colorbar(axes.scatter(x, y, 16, values, rasterized=len(values) > MANY_POINTS), label=shown)
    else:
        axes.figure.colorbar(drawn, label=shown)
    axes.grid(visible=False)


def _mesh(points: Matrix) -> Triangulation:
    """Without the triangles outside the body. They are judged against their neighbours, since a mesh may be graded."""
    scaled = points / np.ptp(points, axis=0)
    triangles = Triangulation(scaled[:, 0], scaled[:, 1]).triangles
    longest = np.linalg.norm(scaled[triangles] - scaled[np.roll(triangles, 1, axis=1)], axis=2).max(axis=1)
    finest = np.full(len(points), np.inf)
    np.minimum.at(finest, triangles, longest[:, None])
    return Triangulation(points[:, 0], points[:, 1], triangles, longest > GAP * finest[triangles].max(axis=1))
