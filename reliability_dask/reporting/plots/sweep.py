"""The plots of a sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation
from scipy.special import ndtr

from reliability_dask.reporting.content.fragility import MOST_CURVES, Fragility, curves_along, fragilities, varying_keys
from reliability_dask.reporting.content.text import number
from reliability_dask.reporting.content.view import CaseView, answer, answer_name
from reliability_dask.reporting.plots.canvas import BLUE, GREY, RED, Canvas, Plot, label

MOST_KEYS = 12


def plots(cases: list[CaseView]) -> list[Plot | None]:
    keys = varying_keys(cases)
    along = [_along(cases, key) for key in keys[:MOST_KEYS]]
    return [_fragility(fragilities(cases)), *along, _contours(cases, *keys) if len(keys) == 2 else None]


def _values(cases: Sequence[CaseView], key: str) -> np.ndarray:
    return np.array([case.entry.inputs[key] for case in cases])


def _answers(cases: Sequence[CaseView]) -> np.ndarray:
    """NaN where there is none, which leaves a gap in a line."""
    return np.array([answer(case) for case in cases], float)


def _target(cases: Sequence[CaseView]) -> float | None:
    if cases[0].study.method == "inverse-form":
        return 0.0
    return None if cases[0].study.method == "design" else cases[0].target


def _unanswered(cases: Sequence[CaseView]) -> list[tuple[list[CaseView], dict]]:
    failed = [case for case in cases if case.result["status"] not in ("converged", "pending")]
    pending = [case for case in cases if case.result["status"] == "pending"]
    styles = {"marker": "x", "color": RED, "label": "no result"}, {"marker": "|", "color": GREY, "label": "pending"}
    return [(group, style | {"linestyle": ""}) for group, style in zip((failed, pending), styles, strict=True) if group]


def _mark_on_edge(axes: Axes, cases: Sequence[CaseView], key: str) -> None:
    for group, style in _unanswered(cases):
        axes.plot(
            _values(group, key), np.zeros(len(group)), transform=axes.get_xaxis_transform(), clip_on=False, **style
        )


def _legend(figure: Canvas, axes: Axes) -> None:
    if texts := axes.get_legend_handles_labels()[1]:
        figure.legend(loc="outside upper center", ncols=max(1, min(4, 62 // (max(map(len, texts)) + 7))))


def _along(cases: list[CaseView], key: str) -> Plot:
    axes, curves, name = (figure := Canvas(3.4)).subplots(), curves_along(cases, key), answer_name(cases)
    if len(curves) <= min(MOST_CURVES, len(cases) // 2):
        for text, curve in curves.items():
            size, colour = 4 if len(curve) < 50 else 1.5, BLUE if len(curves) == 1 else None
            axes.plot(
                _values(curve, key), _answers(curve), marker="o", markersize=size, color=colour, label=label(text)
            )
    else:
        axes.plot(_values(cases, key), _answers(cases), ".", markersize=4 if len(cases) < 1000 else 1.5, color=BLUE)
    if (target := _target(cases)) is not None:
        axes.axhline(target, color="black", linestyle="--", linewidth=1, label=f"target {number(target, 4)}")
    _mark_on_edge(axes, cases, key)
    axes.set(xlabel=label(key), ylabel=label(name))
    _legend(figure, axes)
    return Plot(f"sweep {key}", f"{name} against {key}.", figure)


def _contours(cases: list[CaseView], across: str, up: str) -> Plot | None:
    x, y, z, name = _values(cases, across), _values(cases, up), _answers(cases), answer_name(cases)
    try:  # on a unit square, since the keys' units may differ by many powers of ten
        triangles = Triangulation((x - x.min()) / np.ptp(x), (y - y.min()) / np.ptp(y)).triangles
    except (ValueError, RuntimeError):
        return None
    gaps = np.isnan(z[triangles]).any(axis=1)
    if gaps.all() or not np.nanmax(z) > np.nanmin(z):
        return None
    mesh, filled = Triangulation(x, y, triangles, gaps), np.where(np.isnan(z), np.nanmean(z), z)
    axes = (figure := Canvas(3.4)).subplots()
    figure.colorbar(axes.tricontourf(mesh, filled, levels=10, cmap="viridis"), label=label(name))
    if (target := _target(cases)) is not None and np.nanmin(z) < target < np.nanmax(z):
        axes.tricontour(mesh, filled, levels=[target], colors="black", linestyles="--")
        axes.plot([], [], color="black", linestyle="--", label=f"target {number(target, 4)}")
    for group, style in _unanswered(cases):
        axes.plot(_values(group, across), _values(group, up), clip_on=False, **style)
    axes.set(xlabel=label(across), ylabel=label(up))
    axes.grid(visible=False)
    _legend(figure, axes)
    return Plot("contours", f"{name} over {across} and {up}. It is blank around a case with no result.", figure)


def _fragility(fits: Sequence[Fragility]) -> Plot | None:
    if not fits:
        return None
    axes, key = (figure := Canvas(3.4)).subplots(), fits[0].key
    for fit in fits:
        demands = _values(fit.cases, key)
        fine = np.linspace(0 if demands.min() < demands.max() / 4 else demands.min(), demands.max(), 300)[1:]
        text = (
            f"{label(fit.label) or 'lognormal fit'}: median {number(fit.median, 3)}, log std {number(fit.log_std, 3)}"
        )
        (line,) = axes.plot(
            fine, ndtr(np.log(fine / fit.median) / fit.log_std), color=BLUE if len(fits) == 1 else None, label=text
        )
        chances = np.array([case.failure_probability for case in fit.cases], float)
        axes.plot(demands, chances, "o", markersize=4 if len(demands) < 50 else 1.5, color=line.get_color())
    _mark_on_edge(axes, [case for fit in fits for case in fit.cases], key)
    axes.set(xlabel=label(key), ylabel="Failure probability", ylim=(-0.03, 1.03))
    _legend(figure, axes)
    return Plot("fragility", "Fragility: the computed cases as dots, and their lognormal fit.", figure)
