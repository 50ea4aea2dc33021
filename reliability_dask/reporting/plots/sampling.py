"""The plots of a sampled probability."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from reliability_dask.reporting.content.view import CaseView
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

WIDE_RANGE = 30  # over less, a logarithmic axis has hardly a label


def plots(case: CaseView) -> list[Plot | None]:
    """At a target, sampling goes from one level of g to another, and its records are of none in particular."""
    return [] if case.is_at_target else [_estimate(case), _surrogate(case), _limit_state(case)]


def _estimate(case: CaseView) -> Plot | None:
    history = case.sampling.get("history")
    if not history or len(history["runs"]) < 2:
        return None
    axes, runs = (figure := Canvas()).subplots(), history["runs"]
    estimate = np.array(history["failure_probability"])
    spread = np.abs([estimate - history["lower"], history["upper"] - estimate])
    axes.errorbar(
        runs, estimate, spread, fmt="o-", markersize=4, capsize=3, linewidth=1, label="estimate, 95% interval"
    )
    form = case.form
    searched = case.failure_probability if case.basis == "form" else None
    if first_order := form["failure_probability"] if form else searched:
        axes.axhline(first_order, color=ORANGE, linestyle="--", linewidth=1, label="FORM")
    low, high = axes.dataLim.intervaly
    if high > WIDE_RANGE * low:
        logarithmic(axes, "y")
    else:
        axes.set_ylim(0, 1.1 * high)
        axes.ticklabel_format(axis="y", scilimits=(-2, 2))
    axes.set(xlabel="Evaluations", ylabel="Failure probability", xlim=(0, 1.06 * max(runs) or 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(figure, axes)
    return Plot("estimate", "The estimate against the evaluations spent.", figure)


def _surrogate(case: CaseView) -> Plot | None:
    validation = case.sampling.get("validation")
    if not validation or not validation["g"]:
        return None
    g, predicted, spread = (
        np.array(values, float) for values in (validation["g"], validation["predicted"], validation["spread"])
    )
    axes, is_wrong = (figure := Canvas()).subplots(), (g <= 0) != (predicted <= 0)
    for rows, colour, name in ((~is_wrong, BLUE, "sign correct"), (is_wrong, RED, "sign wrong")):
        if rows.any():
            axes.errorbar(
                g[rows], predicted[rows], 2 * spread[rows], fmt="o", ms=3, elinewidth=0.5, c=colour, label=name
            )
    middle = float(np.nanmedian(g))
    axes.axline((middle, middle), slope=1, color=GREY, linestyle=":", linewidth=1)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.locator_params(nbins=6)
    axes.set(xlabel="g of the run", ylabel="g that the surrogate predicted")
    legend_above(figure, axes)
    return Plot("surrogate", "The surrogate against runs that it had not seen, with two standard deviations.", figure)


def _limit_state(case: CaseView) -> Plot | None:
    plane = case.sampling.get("plane")
    if not plane:
        return None
    axes, (across, up) = (figure := Canvas()).subplots(), plane["variables"]
    g = np.ma.masked_invalid(np.array(plane.get("g", [[]]), float))
    has_line = g.count() > 0 and g.min() < 0 < g.max()
    runs = plane.get("runs")
    if not (has_dots := bool(runs and runs["x"])) and not has_line:
        return None
    if has_line:
        axes.contourf(plane["x"], plane["y"], g, [g.min() - 1, 0], colors=RED, alpha=0.1)
        axes.contour(plane["x"], plane["y"], g, [0], colors=RED, linewidths=1.5)
        axes.plot([], [], color=RED, label="g = 0")
    if runs:
        x, y, fails = np.array(runs["x"]), np.array(runs["y"]), np.array(runs["failed"], bool)
        for rows, colour, name in ((~fails, BLUE, "safe"), (fails, RED, "fails")):
            if rows.any():
                axes.plot(x[rows], y[rows], "o", markersize=2.5, color=colour, alpha=0.7, label=name)
    point = form["design_point_x"] if (form := case.sampling.get("form")) else {}
    if across in point and up in point:
        axes.plot(point[across], point[up], "*", markersize=12, color="black", label="design point")
    if has_line:  # beyond its grid, nothing is known of the line
        axes.set(xlim=(plane["x"][0], plane["x"][-1]), ylim=(plane["y"][0], plane["y"][-1]))
    axes.locator_params(nbins=6)
    axes.set(xlabel=label(case.with_unit(across)), ylabel=label(case.with_unit(up)))
    legend_above(figure, axes)
    captions = ["The plane of the two leading variables."]
    if has_dots:
        captions.append(f"The dots are {'runs or samples' if case.study.fingerprint else 'evaluations'}.")
    if has_line:
        others = ", with the other variables at their likeliest failing values" if len(case.study.variables) > 2 else ""
        captions.append(f"The line is the surrogate's limit state{others}.")
    return Plot("limit state", " ".join(captions), figure)
