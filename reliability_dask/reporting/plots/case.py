"""The plots of one case."""

from collections.abc import Sequence

import numpy as np
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content.curves import MOST_CURVES
from reliability_dask.reporting.content.design_point import by_importance, role, searched_at
from reliability_dask.reporting.content.verification import further_searches, search_name
from reliability_dask.reporting.content.view import CaseView
from reliability_dask.reporting.plots import design, sampling, variables
from reliability_dask.reporting.plots.canvas import BLUE, GREY, ORANGE, RED, Canvas, Plot, label, logarithmic

BARS = 14
SMALLEST_STEP = 1e-8  # a step of zero has no place on a logarithmic axis


def plots(case: CaseView, snapshot: Snapshot) -> list[Plot | None]:
    """Each is drawn if the result has what it needs."""
    every = snapshot.iterations(case.entry.id)
    is_further = further_searches(case, every)
    rows, further = (
        [row for row, flag in zip(every, is_further, strict=True) if flag == kind] for kind in (False, True)
    )
    return [
        *design.plots(case),
        *variables.field_plots(case, snapshot.arrays),
        _importance(case),
        *sampling.plots(case),
        _convergence(case, rows),
        _path(case, rows, further),
    ]


def _importance(case: CaseView) -> Plot | None:
    shares = case.result.get("importance_factors")
    if not shares:
        return None
    names = by_importance(case.result)
    shown, values = names[:BARS], [shares[name] for name in names[:BARS]]
    colours = [ORANGE if role(case.result, name) == "load" else BLUE for name in shown]
    if rest := names[BARS:]:
        shown, values, colours = (
            [*shown, f"{len(rest)} others"],
            [*values, sum(shares[n] for n in rest)],
            [*colours, GREY],
        )
    axes, margin = (figure := Canvas()).subplots(), max(0.6, 2.5 - len(shown) / 2)
    bars = axes.barh(range(len(shown)), values, color=colours, height=0.7, tick_label=[label(n, 20) for n in shown])
    axes.bar_label(bars, [f"{value:.1%}" for value in values], padding=3, fontsize=8)
    axes.set(xlim=(0, 1.18 * max(values)), ylim=(len(shown) - 1 + margin, -margin), xlabel="Importance")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="y", visible=False)
    if not case.result.get("design_point_x"):
        return Plot("importance", "Importance of each variable, from the samples that fail.", figure)
    legend = [Patch(color=c, label=kind) for c, kind in ((ORANGE, "load"), (BLUE, "resistance")) if c in colours]
    figure.legend(handles=legend, loc="outside upper right", ncols=2)
    return Plot("importance", "Importance of each variable at the design point, γ².", figure)


def _convergence(case: CaseView, rows: Sequence[Iteration]) -> Plot | None:
    if len(rows) < 2:
        return None
    is_inverse = case.is_at_target
    top, bottom = (figure := Canvas()).subplots(2, sharex=True)
    searches = sorted({row.limit_state for row in rows})
    for search in searches:
        own = [row for row in rows if row.limit_state == search]
        name = label(search_name(case, own[0]), 16)
        top.plot(
            [case.searched_value(row.g) if is_inverse else row.beta for row in own], "o-", markersize=4, label=name
        )
        bottom.plot([max(row.change_u, SMALLEST_STEP) for row in own], "o-", markersize=4)
    answer = searched_at(case.result) if is_inverse else case.result.get("beta")
    if answer is not None:
        top.axhline(answer, color=GREY, linestyle="--", linewidth=1)
    if 1 < len(searches) <= MOST_CURVES:
        figure.legend(loc="outside upper right", ncols=3)
    if not is_inverse and np.diff(top.get_ylim()) < 0.01:  # or differences far within tolerance would fill the plot
        top.set_ylim(np.mean(top.get_ylim()) + np.array([-0.005, 0.005]))
    top.set_ylabel(label(case.searched_name, 16) if is_inverse else "Estimate of β")
    top.ticklabel_format(axis="y", useOffset=False)
    bottom.set(xlabel="Iteration", ylabel="Next step in u")
    steps = np.array([max(row.change_u, SMALLEST_STEP) for row in rows])
    if np.isfinite(steps).any():
        logarithmic(bottom, "y")
        bottom.set_ylim(np.nanmin(steps) / 4, np.nanmax(steps[np.isfinite(steps)]) * 4)
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    dashed = "" if answer is None else f" The dashed line is {case.point_name or 'the design point'}."
    return Plot("convergence", f"Convergence of the search.{dashed}", figure)


def _path(case: CaseView, rows: Sequence[Iteration], further: Sequence[Iteration]) -> Plot | None:
    names, result = list(case.study.variables), case.result
    if len(names) < 2 or not rows:
        return None
    ranked = by_importance(result) or [names[i] for i in np.argsort(-np.abs(rows[-1].alpha))]
    columns = [names.index(name) for name in ranked[:2]]
    axes = (figure := Canvas()).subplots()
    for search in sorted({row.limit_state for row in rows}):
        path = np.array([row.u[columns] for row in rows if row.limit_state == search])
        axes.plot(
            *path.T, marker="o", markersize=4, color=BLUE, linewidth=1, label=None if axes.lines else "iterations"
        )
    if further:
        places = np.array([row.u[columns] for row in further])
        axes.plot(*places.T, "o", markersize=4, color=GREY, fillstyle="none", label="further search")
    for rank, point in enumerate(result.get("design_points") or ()):
        u = np.array([point["design_point_u"][name] for name in ranked[:2]])
        alpha = np.array([point["alpha"][name] for name in ranked[:2]])
        axes.plot(*u, marker="*", markersize=12, color=RED, linestyle="", label=None if rank else "design point")
        if case.is_system and rank < MOST_CURVES:
            axes.annotate(label(point["limit_state"], 20), tuple(u), (7, 5), textcoords="offset points", fontsize=8)
        if alpha.any():
            axes.axline(
                tuple(u), (u[0] - alpha[1], u[1] + alpha[0]), color=RED, linewidth=1, label=None if rank else "tangent"
            )
        if not rank:
            axes.add_patch(Circle((0, 0), float(np.hypot(*u)), fill=False, color=GREY, linestyle=":"))
        axes.update_datalim([1.15 * u])  # room for the star and its name
    axes.set(xlabel=f"u of {label(ranked[0])}", ylabel=f"u of {label(ranked[1])}")
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside upper right", ncols=4, columnspacing=1)
    return Plot("path", "The search's path in standard normal space, on the two leading variables.", figure)
