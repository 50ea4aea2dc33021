"""How many model runs were under way, over time."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting.plots.canvas import BLUE, GREY, RED, Canvas, Plot

MOMENTS = 1500
UNITS = ((7200, 3600, "hours"), (120, 60, "minutes"), (0, 1, "seconds"))


def plot(snapshot: Snapshot) -> Plot | None:
    runs = snapshot.timeline()
    if not len(runs.started):
        return None
    first = runs.started.min()
    starts, ends = runs.started - first, runs.started - first + runs.seconds
    moments = np.linspace(0, ends.max(), MOMENTS) if len(starts) > MOMENTS / 2 else np.sort(np.r_[starts, ends])
    busy = np.searchsorted(np.sort(starts), moments, "right") - np.searchsorted(np.sort(ends), moments, "right")
    scale, unit = next((scale, unit) for least, scale, unit in UNITS if ends.max() >= least)
    axes = (figure := Canvas()).subplots()
    axes.fill_between(moments / scale, busy, step="post", color=BLUE, alpha=0.75, linewidth=0, label="runs under way")
    if slots := max((run.workers for run in snapshot.runs), default=0):
        axes.axhline(slots, color=GREY, linestyle="--", linewidth=1, label="workers")
    if runs.failed.any():
        failures = ends[runs.failed][:MOMENTS] / scale
        axes.plot(failures, np.zeros(len(failures)), "x", color=RED, clip_on=False, label="failed run")
    axes.set(xlabel=f"Time since the first run, in {unit}", ylabel="Model runs", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper right", ncols=3)
    return Plot("workers", "Use of the workers over time. Waits between jobs show as gaps.", figure)
