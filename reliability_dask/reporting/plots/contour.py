"""The plots of environmental contours."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from reliability_dask.records.arrays import Vector
from reliability_dask.reporting.content.curves import MOST_CURVES, varying_keys
from reliability_dask.reporting.content.design_point import searched_at
from reliability_dask.reporting.content.text import number
from reliability_dask.reporting.content.view import CaseView
from reliability_dask.reporting.plots.canvas import BLUE, RED, Canvas, Plot, label, legend_above

MOST_VARIABLES = 3  # whose pairs are drawn
HEIGHT = 3.6


def plots(cases: Sequence[CaseView]) -> list[Plot | None]:
    """Of one case, or of a sweep."""
    drawn = [case for case in cases if case.states]
    if not drawn:
        return []
    if len(drawn) > MOST_CURVES:
        drawn = [drawn[round(place)] for place in np.linspace(0, len(drawn) - 1, MOST_CURVES)]
    pairs = list(itertools.combinations(list(cases[0].study.variables)[:MOST_VARIABLES], 2))
    names = ["contour", *(f"contour {up} {across}" for up, across in pairs[1:])]
    keys = varying_keys(cases)
    return [
        *(_plane(name, drawn, keys, *pair) for name, pair in zip(names, pairs, strict=False)),
        _response(drawn, keys),
    ]


def _column(case: CaseView, name: str) -> Vector:
    """An array stands for its least element, as it does in a limit state."""
    values = (state.get(name) for state in case.states)
    return np.array([np.min(np.array(value, float)) for value in values])


def _answers(case: CaseView) -> Vector:
    """The response or g at each state, of several limit states the least; NaN where there is none."""
    names = ["response"] if case.searched_name != "g" else list(case.study.limit_states) or ["g"]
    return np.min([_column(case, name) for name in names], axis=0)


def _name(case: CaseView, keys: Sequence[str]) -> str:
    return label(", ".join(number(case.entry.inputs[key]) for key in keys))


def _plane(name: str, cases: Sequence[CaseView], keys: Sequence[str], up: str, across: str) -> Plot:
    """The first variable goes up, as a wave's height does over its period."""
    axes, is_ring = (figure := Canvas(HEIGHT)).subplots(), len(cases[0].study.variables) == 2
    for case in cases:
        points = np.column_stack([_column(case, across), _column(case, up)])
        if is_ring:
            axes.plot(*np.r_[points, points[:1]].T, linewidth=1.3, label=_name(case, keys))
        else:
            axes.plot(*points.T, "o", markersize=2.5, label=_name(case, keys))
    if len(cases) == 1:
        _mark_states(axes, cases[0], across, up)
    worst = [(x[across], x[up]) for case in cases if (x := case.result.get("design_point_x"))]
    if worst:
        axes.plot(*np.transpose(worst), "*", markersize=12, color=RED, label="worst point", zorder=4)
    axes.set(xlabel=label(cases[0].with_unit(across)), ylabel=label(cases[0].with_unit(up)))
    legend_above(figure, axes, ", ".join(keys))
    what = "The environmental contour" + "s" * (len(cases) > 1)
    return Plot(name, f"{what}." if is_ring else f"{what}, projected on {up} and {across}.", figure)


def _mark_states(axes: Axes, case: CaseView, across: str, up: str) -> None:
    x, y, answers = _column(case, across), _column(case, up), _answers(case)
    if np.isnan(answers).all():
        axes.plot(x, y, "o", markersize=2.5, color=BLUE)
        return
    axes.figure.colorbar(axes.scatter(x, y, 16, answers, zorder=3), label=label(case.answer_name))
    if (missing := np.isnan(answers)).any():
        axes.plot(x[missing], y[missing], "x", color=RED, label="no value")


def _response(cases: Sequence[CaseView], keys: Sequence[str]) -> Plot | None:
    if len(cases[0].study.variables) != 2 or all(np.isnan(_answers(case)).all() for case in cases):
        return None
    axes, name = (figure := Canvas(HEIGHT)).subplots(), cases[0].answer_name
    for case in cases:
        states = np.arange(1, len(case.states) + 1)
        (line,) = axes.plot(states, _answers(case), "o-", markersize=2.5, linewidth=1, label=_name(case, keys))
        if (worst := searched_at(case.result)) is not None:
            axes.axhline(worst, color=line.get_color(), linestyle="--", linewidth=1)
    axes.set(xlabel="State of the contour", ylabel=label(name))
    legend_above(figure, axes, ", ".join(keys))
    dashed = " Dashed is the worst, which may lie between them." * (len(axes.lines) > len(cases))
    return Plot("response", f"The {name} at each state.{dashed}", figure)
