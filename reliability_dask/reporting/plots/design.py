"""The plots of a design."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from reliability_dask.reporting.content.curves import MOST_CURVES
from reliability_dask.reporting.content.view import CaseView
from reliability_dask.reporting.plots.canvas import BLUE, RED, Canvas, Plot, label, legend_above


def plots(case: CaseView) -> list[Plot | None]:
    return [_design_path(case), _sizes(case)]


def _design_path(case: CaseView) -> Plot | None:
    path, found = case.result.get("design_path") or [], case.result.get("limit_states") or {}
    if len(path) < 2:
        return None
    top, bottom = (figure := Canvas(3.4)).subplots(2, sharex=True)
    costs = [next(iter(step["design"].values())) if step["objective"] is None else step["objective"] for step in path]
    top.plot(costs, "o-", markersize=4, color="black")
    active = [name for name in path[-1]["betas"] if name in found and found[name]["active"]]
    for name in (active or list(path[-1]["betas"]))[:MOST_CURVES]:
        betas = np.array([step["betas"].get(name) for step in path], float)
        (line,) = bottom.plot(betas, "o-", markersize=4, label=label(name, 16) if case.is_system else None)
        if name in found:
            bottom.axhline(found[name]["target_beta"], color=line.get_color(), linestyle="--", linewidth=1)
    top.set_ylabel(label(case.answer_name, 20))
    bottom.set(xlabel="Step", ylabel="β")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(figure, bottom)
    whose = " of the active limit states" if active and case.is_system else ""
    return Plot("design path", f"The path of the design, with β{whose}. A dashed line is a target.", figure)


def _sizes(case: CaseView) -> Plot | None:
    path = case.result.get("design_path") or []
    if len(path) < 2 or len(names := list(path[-1]["design"])) < 2:
        return None
    sizes = np.array([[step["design"][name] for name in names] for step in path])
    axes = (figure := Canvas(3.4)).subplots()
    if len(names) == 2:
        axes.plot(*sizes.T, "o-", markersize=4, color=BLUE, linewidth=1, label="steps")
        axes.plot(*sizes[0], "s", color=BLUE, label="start")
        axes.plot(*sizes[-1], "*", markersize=12, color=RED, label="last")
        axes.set(xlabel=label(names[0]), ylabel=label(names[1]))
    else:
        for name, values in list(zip(names, sizes.T, strict=True))[:MOST_CURVES]:
            axes.plot(values / (values[-1] or 1.0), "o-", markersize=3, label=label(name, 12))
        axes.set(xlabel="Step", ylabel="Size over its last value")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(figure, axes)
    return Plot("sizes", "The sizes along that path.", figure)


def sweep_plot(cases: Sequence[CaseView], keys: Sequence[str]) -> Plot | None:
    """Each size against the one swept key, where the answer is their cost."""
    names = list(dict.fromkeys(name for case in cases for name in case.result.get("design") or ()))
    if len(keys) != 1 or names in ([], [cases[0].answer_name]):
        return None
    ordered = sorted(cases, key=lambda case: case.entry.inputs[keys[0]])
    axes = (figure := Canvas(3.4)).subplots()
    for name in names[:MOST_CURVES]:
        points = [(case.entry.inputs[keys[0]], (case.result.get("design") or {}).get(name)) for case in ordered]
        axes.plot(*np.array(points, float).T, "o-", markersize=4, label=label(name, 12))
    axes.set(xlabel=label(keys[0]), ylabel="Size")
    legend_above(figure, axes)
    return Plot("sizes", f"The sizes against {keys[0]}.", figure)
