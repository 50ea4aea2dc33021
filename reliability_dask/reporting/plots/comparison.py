"""The plots that compare several stores."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import PercentFormatter

from reliability_dask.reporting.content.comparison import Compared, leading_variables
from reliability_dask.reporting.content.curves import MOST_CURVES, varying_keys
from reliability_dask.reporting.plots.canvas import BLUE, Canvas, Plot, label, legend_above

MOST_VARIABLES = 8
MOST_KEYS = 4


def plots(stores: Sequence[Compared]) -> list[Plot | None]:
    sweeps = [store for store in stores if len(store.cases) > 1][:MOST_CURVES]
    keys = list(dict.fromkeys(key for store in sweeps for key in varying_keys(store.cases)))
    return [_betas(stores), _importance(stores[:MOST_CURVES]), *(_along(sweeps, key) for key in keys[:MOST_KEYS])]


def _betas(stores: Sequence[Compared]) -> Plot | None:
    answered = [store for store in stores if store.beta is not None]
    if len(answered) < 2:
        return None
    axes, rows = (figure := Canvas(max(3.1, 0.25 * len(answered)))).subplots(), np.arange(len(answered))
    betas, targets = np.array([(store.beta, store.shown.target) for store in answered], float).T
    bars = axes.barh(rows, betas, 0.6, color=BLUE, tick_label=[label(store.name, 24) for store in answered])
    axes.bar_label(bars, [f"{beta:.3f}" for beta in betas], label_type="center", color="white", fontsize=8)
    if not np.isnan(targets).all():
        axes.vlines(targets, rows - 0.45, rows + 0.45, color="black", linestyle="--", linewidth=1, label="target")
    margin = max(0.6, 2.5 - len(answered) / 2)
    axes.set(xlabel="β", ylim=(len(answered) - 1 + margin, -margin))
    axes.grid(axis="y", visible=False)
    legend_above(figure, axes)
    of_sweeps = " That of a sweep is its governing case's." if any(len(store.cases) > 1 for store in answered) else ""
    return Plot("beta", f"β of each store.{of_sweeps}", figure)


def _importance(stores: Sequence[Compared]) -> Plot | None:
    names = leading_variables(stores)[:MOST_VARIABLES]
    shares = {store.name: each for store in stores if (each := store.shown.result.get("importance_factors"))}
    if len(shares) < 2:
        return None
    axes, height = (figure := Canvas()).subplots(), 0.8 / len(shares)
    for place, (store, share) in enumerate(shares.items()):
        rows = np.arange(len(names)) - 0.4 + (place + 0.5) * height
        axes.barh(rows, [share.get(name, 0.0) for name in names], height, label=label(store, 24))
    axes.set_yticks(range(len(names)), [label(name, 20) for name in names])
    axes.set(xlabel="Importance", ylim=(len(names) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="y", visible=False)
    legend_above(figure, axes)
    return Plot("importance", "Importance of the leading variables.", figure)


def _along(sweeps: Sequence[Compared], key: str) -> Plot | None:
    swept = [store for store in sweeps if key in varying_keys(store.cases)]
    swept = [store for store in swept if store.shown.answer_name == swept[0].shown.answer_name]
    if len(swept) < 2:
        return None
    axes, name = (figure := Canvas()).subplots(), swept[0].shown.answer_name
    for store in swept:
        cases = sorted(store.cases, key=lambda case: case.entry.inputs[key])
        points = np.array([(case.entry.inputs[key], case.answer) for case in cases], float)
        is_curve = len(varying_keys(cases)) == 1
        axes.plot(*points.T, "o-" if is_curve else "o", markersize=3, label=label(store.name, 24))
    axes.set(xlabel=label(key), ylabel=label(name))
    legend_above(figure, axes)
    return Plot(f"sweep {key}", f"{name} against {key}.", figure)
