"""The plots of one case."""

from collections.abc import Sequence

import numpy as np
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from reliability_dask.records.steps import Iteration
from reliability_dask.reporting.content.case import by_importance, role
from reliability_dask.reporting.content.view import CaseView
from reliability_dask.reporting.plots.canvas import BLUE, GREY, ORANGE, RED, Canvas, Plot, label

BARS = 14


def plots(case: CaseView, rows: Sequence[Iteration]) -> list[Plot | None]:
    return [_importance(case), _convergence(case, rows), _path(case, rows)]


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
    axes = (figure := Canvas()).subplots()
    bars = axes.barh(range(len(shown)), values, color=colours, height=0.7, tick_label=[label(n, 20) for n in shown])
    axes.bar_label(bars, [f"{value:.1%}" for value in values], padding=3, fontsize=8)
    axes.set(xlim=(0, 1.18 * max(values)), ylim=(max(len(shown), 4) - 0.4, -0.6), xlabel="Share of the variance, γ²")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="y", visible=False)
    legend = [Patch(color=ORANGE, label="load"), Patch(color=BLUE, label="resistance")]
    figure.legend(handles=legend, loc="outside upper right", ncols=2)
    return Plot("importance", "Importance of each variable at the design point.", figure)


def _convergence(case: CaseView, rows: Sequence[Iteration]) -> Plot | None:
    if not rows:
        return None
    is_inverse = case.study.method == "inverse-form"
    top, bottom = (figure := Canvas()).subplots(2, sharex=True)
    names = list(case.study.limit_states)
    searches = sorted({row.limit_state for row in rows})
    for search in searches:
        own = [row for row in rows if row.limit_state == search]
        name = label("joint point" if search < 0 else names[search] if names else "g")
        style = {"marker": "o", "markersize": 4, "color": BLUE if len(searches) == 1 else None}
        top.plot([row.g if is_inverse else row.beta for row in own], label=name, **style)
        bottom.plot([np.log10(max(row.change_u, 1e-8)) for row in own], **style)
    answer = case.result.get("g" if is_inverse else "beta")
    if answer is not None:
        top.axhline(answer, color=GREY, linestyle="--", linewidth=1, label="result")
    if len(searches) > 1:
        top.legend(ncols=2)
    top.set_ylabel("g" if is_inverse else "Estimate of β")
    top.ticklabel_format(axis="y", useOffset=False)
    bottom.set(xlabel="Iteration", ylabel="log₁₀ of next step")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return Plot("convergence", "Convergence of the search. The dashed line is the result.", figure)


def _path(case: CaseView, rows: Sequence[Iteration]) -> Plot | None:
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
    for rank, point in enumerate(result.get("design_points") or ()):
        u = np.array([point["design_point_u"][name] for name in ranked[:2]])
        alpha = np.array([point["alpha"][name] for name in ranked[:2]])
        axes.plot(*u, marker="*", markersize=12, color=RED, linestyle="", label=None if rank else "design point")
        if alpha.any():
            axes.axline(
                tuple(u), (u[0] - alpha[1], u[1] + alpha[0]), color=RED, linewidth=1, label=None if rank else "tangent"
            )
        if not rank:
            axes.add_patch(Circle((0, 0), float(np.hypot(*u)), fill=False, color=GREY, linestyle=":"))
    axes.set(xlabel=f"u of {label(ranked[0])}", ylabel=f"u of {label(ranked[1])}")
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside upper right", ncols=3)
    return Plot("path", "The search's path, projected on the two leading variables in standard normal space.", figure)
