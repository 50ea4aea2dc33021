"""How many model runs were under way, over time."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.plots.canvas import BLUE, GREY, RED, Canvas, Plot

STEPS = 200
LEAST_USE = 0.1  # of the plot's area; runs that fill less are slivers that cannot be seen
UNITS = ((7200, 3600, "hours"), (120, 60, "minutes"), (0, 1, "seconds"))


def plot(snapshot: Snapshot) -> Plot | None:
    runs = snapshot.timeline()
    if not len(runs.started):
        return None
    first = runs.started.min()
    starts, ends = runs.started - first, runs.started - first + runs.seconds
    slots = max((run.workers for run in snapshot.runs), default=0)
    if not runs.seconds.sum() > LEAST_USE * max(slots, 1) * ends.max():
        return None
    moments, busy = _occupancy(starts, ends)
    scale, unit = next((scale, unit) for least, scale, unit in UNITS if ends.max() >= least)
    axes = (figure := Canvas()).subplots()
    axes.fill_between(moments / scale, busy, step="post", color=BLUE, alpha=0.75, linewidth=0, label="runs under way")
    if slots:
        axes.axhline(slots, color=GREY, linestyle="--", linewidth=1, label="workers")
    if runs.failed.any():
        failures = np.unique(moments[np.searchsorted(moments, ends[runs.failed], "right") - 1]) / scale
        axes.plot(failures, np.zeros(len(failures)), "x", color=RED, clip_on=False, label="failed run")
    axes.set(xlabel=f"Time since the first run, in {unit}", ylabel="Model runs", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper right", ncols=3)
    return Plot("workers", "Use of the workers over time.", figure)


def _occupancy(starts: Vector, ends: Vector) -> tuple[Vector, Vector]:
    """The runs under way from each moment to the next. Where there are too many to draw, their mean."""
    moments = np.sort(np.r_[starts, ends])
    busy = np.searchsorted(np.sort(starts), moments, "right") - np.searchsorted(np.sort(ends), moments, "right")
    if len(moments) <= STEPS or not moments[-1]:
        return moments, busy.astype(float)
    edges = np.linspace(0, moments[-1], STEPS // 2 + 1)
    work = np.interp(edges, moments, np.r_[0, np.cumsum(busy[:-1] * np.diff(moments))])
    return edges, np.r_[np.diff(work) / np.diff(edges), 0]
