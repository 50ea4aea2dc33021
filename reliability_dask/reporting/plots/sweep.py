"""The plots of a sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from matplotlib.typing import ColorType
from scipy.special import ndtr

from reliability_dask.reporting.content.curves import MOST_CURVES, curves_along, varying_keys
from reliability_dask.reporting.content.estimates import beta_bounds
from reliability_dask.reporting.content.fragility import Fragility, fragilities
from reliability_dask.reporting.content.text import number
from reliability_dask.reporting.content.view import CaseView
from reliability_dask.reporting.plots import design
from reliability_dask.reporting.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Canvas,
    Plot,
    label,
    legend_above,
    logarithmic,
)

MOST_KEYS = 12
MOST_SHADED_CURVES = 40  # more would merge
DENSE = 50  # dots along one curve
HEIGHT = 3.4
_PALE = LinearSegmentedColormap.from_list("pale", ["#f7fbff", "#6ba3d6"])  # so that lines and crosses show on it


def plots(cases: list[CaseView]) -> list[Plot | None]:
    keys = varying_keys(cases)
    along = [_along(cases, key, keys) for key in keys[:MOST_KEYS]]
    contours = _contours(cases, *keys) if len(keys) == 2 else None
    return [_fragility(fragilities(cases)), *along, contours, design.sweep_plot(cases, keys)]


def _values(cases: Sequence[CaseView], key: str) -> np.ndarray:
    return np.array([case.entry.inputs[key] for case in cases])


def _answers(cases: Sequence[CaseView]) -> np.ndarray:
    """NaN where there is none, which leaves a gap in a line."""
    return np.array([case.answer for case in cases], float)


def _targets(cases: Sequence[CaseView]) -> np.ndarray:
    """What each answer has to exceed; NaN where nothing."""
    return np.array([case.threshold for case in cases], float)


def _spans_decades(values: np.ndarray) -> bool:
    """Whether they would crowd at one end of a linear axis."""
    return bool(0 < 100 * values.min() <= values.max() > 5 * np.median(np.unique(values)))


def _dot_size(count: int) -> float:
    return 4 if count < DENSE else 2.5 if count < 1000 else 1


def _unanswered(cases: Sequence[CaseView]) -> list[tuple[list[CaseView], dict]]:
    failed = [case for case in cases if case.failed]
    pending = [case for case in cases if case.result["status"] == "pending"]
    styles: tuple[dict, dict] = (
        {"marker": "x", "color": RED, "label": "no result"},
        {"marker": ".", "markersize": 2, "color": GREY, "label": "pending"},
    )
    shared = {"linestyle": "", "clip_on": False}
    return [(group, style | shared) for group, style in zip((failed, pending), styles, strict=True) if group]


def _mark_on_edge(axes: Axes, cases: Sequence[CaseView], key: str) -> None:
    for group, style in _unanswered(cases):
        axes.plot(_values(group, key), np.zeros(len(group)), transform=axes.get_xaxis_transform(), **style)


def _along(cases: list[CaseView], key: str, keys: Sequence[str]) -> Plot | None:
    x, y, name = _values(cases, key), _answers(cases), cases[0].answer_name
    if np.isnan(y).all():
        return None
    axes = (figure := Canvas(HEIGHT)).subplots()
    if curves := curves_along(cases, key, keys, MOST_CURVES):
        for others, curve in curves:
            text = label(", ".join(map(number, others.values())))
            axes.plot(_values(curve, key), _answers(curve), "o-", markersize=_dot_size(len(curve)), label=text)
    elif len(keys) == 2:
        _shade_by(axes, cases, key, next(other for other in keys if other != key))
    else:
        axes.plot(x, y, "o", markersize=_dot_size(len(cases)))
    if any(case.basis == "sampling" for case in cases):
        least, most = np.array(
            [beta_bounds(case.sampling) if case.converged else (None, None) for case in cases], float
        ).T
        axes.vlines(x, least, most, color=GREY, linewidth=1, zorder=1, label="95% interval")
    targets = _targets(cases)
    if np.ptp(targets) == 0:
        axes.axhline(targets[0], color="black", linestyle="--", linewidth=1, label=f"target {number(targets[0], 4)}")
    elif not np.isnan(targets).any():
        axes.plot(x, targets, "_", color="black", label="target")
    _mark_on_edge(axes, cases, key)
    if _spans_decades(x):
        logarithmic(axes, "x")
    axes.set(xlabel=label(cases[0].with_unit(key)), ylabel=label(name))
    legend_above(figure, axes, ", ".join(curves[0][0]) if curves else "")
    return Plot(f"sweep {key}", f"{name} against {key}.", figure)


def _shade_by(axes: Axes, cases: list[CaseView], key: str, other: str) -> None:
    """A colour bar stands in for a legend that would be too long."""
    size = _dot_size(len(cases)) ** 2
    dots = axes.scatter(_values(cases, key), _answers(cases), size, _values(cases, other), linewidths=0, zorder=2)
    if curves := curves_along(cases, key, (key, other), MOST_SHADED_CURVES):
        lines = [np.column_stack([_values(curve, key), _answers(curve)]) for _, curve in curves]
        colours = dots.to_rgba(np.array([others[other] for others, _ in curves]))
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=1), autolim=False)
    axes.figure.colorbar(dots, label=label(other))


def _contours(cases: list[CaseView], across: str, up: str) -> Plot | None:
    # Cases are solved from coarse to fine, so the pending ones lie between those that have ended.
    ended = [case for case in cases if case.converged or case.failed]
    z, name = _answers(ended), cases[0].answer_name
    if np.isnan(z).all():
        return None
    # Contours are interpolated in the plane that is seen, which a logarithmic axis would bend afterwards.
    logged = {key for key in (across, up) if _spans_decades(_values(cases, key))}

    def placed(some: Sequence[CaseView]) -> list[np.ndarray]:
        return [np.log10(_values(some, key)) if key in logged else _values(some, key) for key in (across, up)]

    x, y = placed(ended)
    if not (np.ptp(x) and np.ptp(y)):
        return None
    try:  # on a unit square, since the keys' units may differ by many powers of ten
        triangles = Triangulation(*((values - values.min()) / np.ptp(values) for values in (x, y))).triangles
    except (ValueError, RuntimeError):
        return None
    gaps = np.isnan(z[triangles]).any(axis=1)
    if gaps.all() or not np.nanmax(z) - np.nanmin(z) > 1e-6 * np.nanmax(np.abs(z)):
        return None
    mesh, filled = Triangulation(x, y, triangles, gaps), np.where(np.isnan(z), np.nanmean(z), z)
    axes = (figure := Canvas(HEIGHT)).subplots()
    for axis in (axis for axis, key in ((axes.xaxis, across), (axes.yaxis, up)) if key in logged):
        axis.set_major_locator(MaxNLocator(6, integer=True))
        axis.set_major_formatter(lambda power, _: f"{10**power:g}")
    bands = axes.tricontourf(mesh, filled, levels=10, cmap=_PALE)
    figure.colorbar(bands, label=label(name))
    lines = axes.tricontour(mesh, filled, levels=np.asarray(bands.levels), colors=BLUE, linewidths=0.5, linestyles="-")
    axes.clabel(lines, fontsize=7, fmt="%g")
    targets = _targets(cases)
    if np.ptp(targets) == 0 and np.nanmin(z) < targets[0] < np.nanmax(z):
        axes.tricontour(mesh, filled, levels=targets[:1], colors=ORANGE, linewidths=2, linestyles="-")
        axes.plot([], [], color=ORANGE, linewidth=2, label=f"target {number(targets[0], 4)}")
    for group, style in _unanswered(cases):
        axes.plot(*placed(group), **style)
    axes.set(xlabel=label(cases[0].with_unit(across)), ylabel=label(cases[0].with_unit(up)))
    axes.grid(visible=False)
    if gaps.any():
        axes.set_facecolor("#d9d9d9")
    legend_above(figure, axes)
    grey = " It is grey around a case with no result." if gaps.any() else ""
    return Plot("contours", f"{name} over {across} and {up}.{grey}", figure)


def _paler(colour: ColorType) -> tuple[float, ...]:
    return tuple(0.6 + 0.4 * channel for channel in to_rgb(colour))


def _fragility(fits: Sequence[Fragility]) -> Plot | None:
    if not fits:
        return None
    axes, key = (figure := Canvas(HEIGHT)).subplots(), fits[0].key
    for fit in fits:
        demands = _values(fit.cases, key)
        fine = np.linspace(0 if demands.min() < demands.max() / 4 else demands.min(), demands.max(), 300)[1:]
        found = f"median {number(fit.median, 3)}, log std {number(fit.log_std, 3)}"
        curve = ndtr(np.log(fine / fit.median) / fit.log_std)
        (line,) = axes.plot(fine, curve, label=f"{label(fit.label) or 'lognormal fit'}: {found}", zorder=3)
        chances = np.array([case.failure_probability for case in fit.cases], float)
        # Dots that merge into a band are pale, or the fit could not be told from them.
        colour = _paler(line.get_color()) if len(demands) >= DENSE else line.get_color()
        axes.plot(demands, chances, "o", markersize=4, color=colour, alpha=0.6)
    _mark_on_edge(axes, [case for fit in fits for case in fit.cases], key)
    axes.set(xlabel=label(fits[0].cases[0].with_unit(key)), ylabel="Failure probability", ylim=(-0.06, 1.03))
    legend_above(figure, axes)
    return Plot("fragility", "Fragility: the computed cases as dots, and their lognormal fit.", figure)
