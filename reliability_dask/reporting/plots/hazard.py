"""The hazard, the fragility, and the intensities that failures come from."""

from statistics import NormalDist

import numpy as np

from reliability_dask.records.findings.variables import HazardResult
from reliability_dask.reporting.content.text import number
from reliability_dask.reporting.content.variables import hazard_curve
from reliability_dask.reporting.content.view import CaseView
from reliability_dask.reporting.plots.canvas import BLUE, ORANGE, Canvas, Plot, label, logarithmic

MOST_PLOTS = 3


def plots(case: CaseView | None) -> list[Plot]:
    if case is None:
        return []
    return [_plot(case, name, own) for name, own in list(case.result.get("hazards", {}).items())[:MOST_PLOTS]]


def _plot(case: CaseView, name: str, found: HazardResult) -> Plot:
    median, log_std = found["fragility_median"], found["fragility_log_std"]
    panels = 3 if median and log_std else 2
    hazard, *fragility, shares = (figure := Canvas(height=0.4 + 1.6 * panels)).subplots(panels, sharex=True)
    (values, rates), edges = np.array(hazard_curve(case.variables[name])).T, found["edges"]
    hazard.plot(values, rates, "o-", markersize=3)
    logarithmic(hazard, "y")
    hazard.set(ylabel="Annual rate\nof exceedance")
    caption = f"The hazard curve of {name}, {'the fragility, ' * len(fragility)}and where failures come from"
    caption += f" in case {case.entry.label}." if len(case.study.cases) > 1 else "."
    caption += f" Half of them are below {name} = {number(found['median'], 3)}."
    if median and log_std:
        x = np.geomspace(min(values[0], edges[0]), max(values[-1], edges[-1]), 200)
        fragility[0].set(ylabel="P_f, given\nthe intensity", ylim=(0, 1.02))
        fragility[0].plot(x, [NormalDist().cdf(z) for z in np.log(x / median) / log_std], color=ORANGE)
        caption += (
            f" The fragility is a lognormal one fitted to the failures: its median is {number(median, 3)}, "
            f"and its log_std {number(log_std, 2)}."
        )
    else:
        caption += " No lognormal fragility fits them."
    shares.stairs(100 * np.array(found["contributions"]), edges, fill=True, color=BLUE)
    shares.set(ylabel="Share of P_f [%]", xlabel=label(case.with_unit(name)))
    logarithmic(shares, "x")
    if not case.sampling:
        caption += " All is to first order."
    return Plot(f"hazard {name}", caption, figure)
