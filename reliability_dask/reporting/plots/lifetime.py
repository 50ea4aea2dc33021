"""The plots of an assessment: β against time, and the variables before and after."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from reliability_dask.reporting.content.curves import MOST_CURVES
from reliability_dask.reporting.content.text import number
from reliability_dask.reporting.content.view import CaseView
from reliability_dask.reporting.plots.canvas import BLUE, GREY, ORANGE, RED, Canvas, Plot, label, legend_above

MOST_VARIABLES, IN_A_ROW = 12, 3


def plots(cases: Sequence[CaseView]) -> list[Plot | None]:
    return [_beta_over_time(cases[0]), _before_and_after(cases[0])] if len(cases) == 1 else [_cases_over_time(cases)]


def _betas(chances: Sequence[float]) -> np.ndarray:
    """A gap where the probability is 0 or 1."""
    betas = -ndtri(chances)
    return np.where(np.isfinite(betas), betas, np.nan)


def _beta_over_time(case: CaseView) -> Plot | None:
    time: dict = dict(case.result.get("time") or {})
    if not time:
        return None
    axes, t = (figure := Canvas()).subplots(), time["t"]
    curves = [("per_step", "within a step", BLUE), ("cumulative", f"since t = {number(time['survived'])}", ORANGE)]
    judged = next((name for key, name, _ in curves if time[key] == time["per_reference"]), "")
    if not judged:
        curves.append(("per_reference", judged := f"within the last {number(time['reference'])}", "#1a7f4b"))
    for key, name, colour in curves:
        axes.plot(t, _betas(time[key]), color=colour, marker="." * (len(t) <= 20), label=name)
        lower, upper = _betas(time[f"{key}_upper"]), _betas(time[f"{key}_lower"])
        axes.fill_between(t, lower, np.fmin(upper, _betas(time[key]) + 0.5), color=colour, alpha=0.18, linewidth=0)
    if case.target is not None:
        axes.axhline(case.target, color=RED, linestyle="--", linewidth=1, label="target")
    if (life := time.get("service_life")) is not None and life < t[-1]:
        axes.axvline(life, color=GREY, linestyle=":", label="service life")
    axes.set(xlabel="Time", ylabel="β")
    legend_above(figure, axes)
    of_target = f" The target is for failing {judged}." * (case.target is not None)
    return Plot("beta over time", f"β against time, with its 95% intervals.{of_target}", figure)


def _cases_over_time(cases: Sequence[CaseView]) -> Plot | None:
    timed = [(case, time) for case in cases if (time := case.result.get("time"))]
    if not timed:
        return None
    axes, stride = (figure := Canvas()).subplots(), -(-len(timed) // MOST_CURVES)
    for case, time in timed[::stride]:
        axes.plot(time["t"], _betas(time["per_reference"]), label=label(case.entry.label))
    if len(targets := {case.target for case in cases}) == 1 and (target := targets.pop()) is not None:
        axes.axhline(target, color=RED, linestyle="--", linewidth=1, label="target")
    axes.set(xlabel="Time", ylabel="β")
    legend_above(figure, axes)
    reference = number(timed[0][1]["reference"])
    return Plot("beta over time", f"β of failing within the last {reference}, or as much of it as is not past.", figure)


def _before_and_after(case: CaseView) -> Plot | None:
    found = case.result.get("posterior") or {}
    if not found:
        return None

    def change(name: str) -> float:
        before, after = np.array(found[name]["prior_fractiles"]), np.array(found[name]["fractiles"])
        return float(np.abs(after - before).max() / (np.ptp(before) or 1.0))

    names = sorted(found, key=change, reverse=True)[:MOST_VARIABLES]
    rows = -(-len(names) // IN_A_ROW)
    grid = (figure := Canvas(0.5 + 1.05 * rows)).subplots(rows, min(IN_A_ROW, len(names)), squeeze=False).ravel()
    for axes, name in zip(grid, names, strict=False):
        own = found[name]
        for height, ends, colour, word in (
            (1, own["prior_fractiles"], GREY, "before"),
            (0, own["fractiles"], BLUE, "after"),
        ):
            axes.hlines([height] * 2, ends[:2], ends[:2:-1], colour, linewidth=[1, 6])
            axes.plot(ends[2], height, "|", color="white", markersize=6)
            axes.plot([], [], color=colour, linewidth=6, label=word if axes is grid[0] else None)
        axes.set(xlabel=label(case.with_unit(name), 20), ylim=(-0.7, 1.7), yticks=[])
        axes.spines["left"].set_visible(False)
        axes.locator_params("x", nbins=3)
    for axes in grid[len(names) :]:
        axes.remove()
    legend_above(figure, grid[0])
    caption = "Each variable before and after what is known of the structure: its middle half, and its middle 95%."
    return Plot("posterior", caption + " Those that change least are left out." * (len(found) > len(names)), figure)
