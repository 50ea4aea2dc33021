"""Lognormal fits to the failure probability along a swept demand."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_dask.records.arrays import Vector
from reliability_dask.reporting.content.curves import MOST_CURVES, Curve, curves_along, varying_keys
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import assignments, fixed, number
from reliability_dask.reporting.content.view import CaseView

SAMPLE_CURVES = 5
LEAST_PEAK = 0.1  # a sweep that stays below this probability is a design chart, not a fragility curve


@dataclass(frozen=True)
class Fragility:
    """P_f = Φ(ln(demand / median) / log_std)."""

    key: str
    label: str  # the other keys' values
    cases: Sequence[CaseView]
    median: float
    log_std: float
    misfit: float  # the largest, in P_f


def fragilities(cases: Sequence[CaseView]) -> list[Fragility]:
    """Along the key with which failure grows most clearly, if there is one."""
    if cases[0].answer_name != "β" or max(c.failure_probability or 0.0 for c in cases) < LEAST_PEAK:
        return []
    keys, best, demand, rising = varying_keys(cases), 0.0, "", {}
    for key in keys:
        rises = [
            (_rise(*_points(key, curve)), assignments(others), curve) for others, curve in _curves(cases, key, keys)
        ]
        if (least := min((rise for rise, _, _ in rises if rise > 0), default=0.0)) > best:
            best, demand, rising = least, key, {label: curve for rise, label, curve in rises if rise > 0}
    return [fit for label, curve in rising.items() if (fit := _fit(demand, label, curve))]


def _curves(cases: Sequence[CaseView], key: str, keys: Sequence[str]) -> list[Curve]:
    """A table's rows may be a population, with one curve for all. A grid's are not, so some stand for the rest."""
    on_grid = any(other != key and other in cases[0].study.grid for other in keys)
    curves = curves_along(cases, key, keys, len(cases) if on_grid else MOST_CURVES)
    if len(curves) > MOST_CURVES:
        return [curves[round(place)] for place in np.linspace(0, len(curves) - 1, SAMPLE_CURVES)]
    return curves or [({}, list(cases))]


def _points(key: str, cases: Sequence[CaseView]) -> tuple[Vector, Vector]:
    """The demands' logarithms, and β."""
    points = [(math.log(c.entry.inputs[key]), c.beta) for c in cases if c.beta is not None and c.entry.inputs[key] > 0]
    logs, betas = np.array(points, float).reshape(-1, 2).T
    return logs, betas


def _rise(logs: Vector, betas: Vector) -> float:
    """How far β falls along a straight line through the points, less their scatter about it."""
    if len(logs) < 2 or not np.ptp(logs):
        return 0.0
    slope, intercept = statistics.linear_regression(logs.tolist(), betas.tolist())
    return float(-slope * np.ptp(logs) - 2 * np.std(intercept + slope * logs - betas))


def _fit(key: str, label: str, cases: Sequence[CaseView]) -> Fragility | None:
    """Maximum likelihood, with each case a trial that fails with its P_f.

    A straight line through β is only the start, since cases far out in the tails pull it off the median.
    """
    from scipy.optimize import minimize
    from scipy.special import log_ndtr, ndtr

    logs, betas = _points(key, cases)
    scaled, fails, survives = (logs - logs.mean()) / np.ptp(logs), ndtr(-betas), ndtr(betas)

    def loss(line: Vector) -> float:
        fitted = np.polyval(line, scaled)
        return -float(np.mean(fails * log_ndtr(-fitted) + survives * log_ndtr(fitted)))

    line = minimize(loss, np.polyfit(scaled, betas, 1), jac="3-point", options={"gtol": 1e-9}).x
    log_std = -np.ptp(logs) / line[0]
    log_median = logs.mean() + line[1] * log_std
    if not (log_std > 0 and abs(log_median) < 600):
        return None
    misfit = np.abs(ndtr(-np.polyval(line, scaled)) - fails).max()
    return Fragility(key, label, cases, math.exp(log_median), float(log_std), float(misfit))


def fragility_table(fits: Sequence[Fragility]) -> Table | None:
    if not fits:
        return None
    columns = [
        Column("Curve", [fit.label or "all cases" for fit in fits], numeric=False),
        Column(f"Median of {fits[0].key}", [number(fit.median, 4) for fit in fits]),
        Column("Log std", [number(fit.log_std, 4) for fit in fits]),
        Column("Largest misfit in P_f", [fixed(fit.misfit, 3) for fit in fits]),
    ]
    note = f"P_f = Φ(ln({fits[0].key} / median) / log std), by maximum likelihood."
    return Table("Lognormal fragility fit", columns, note)
