"""Lognormal fits to the failure probability along a swept demand."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import assignments, fixed, number
from reliability_dask.reporting.content.view import CaseView

MOST_CURVES = 8
LEAST_PEAK = 0.1  # a sweep that stays below this probability is a design chart, not a fragility curve


@dataclass(frozen=True)
class Fragility:
    """P_f = Φ(ln(demand / median) / log_std)."""

    key: str
    label: str  # the other keys' values
    cases: Sequence[CaseView]
    median: float
    log_std: float
    misfit: float  # the largest, in β


def varying_keys(cases: Sequence[CaseView]) -> list[str]:
    return [key for key in cases[0].study.swept if len({case.entry.inputs[key] for case in cases}) > 1]


def curves_along(cases: Sequence[CaseView], key: str) -> dict[str, list[CaseView]]:
    """The cases that agree in every other key, in this key's order."""
    others, groups = [other for other in varying_keys(cases) if other != key], defaultdict(list)
    for case in sorted(cases, key=lambda case: [case.entry.inputs[each] for each in (*others, key)]):
        groups[assignments({other: case.entry.inputs[other] for other in others})].append(case)
    return groups


def fragilities(cases: Sequence[CaseView]) -> list[Fragility]:
    """Along the key with which failure grows most clearly, if there is one."""
    if cases[0].study.method not in ("form", "sorm") or max(c.failure_probability or 0.0 for c in cases) < LEAST_PEAK:
        return []
    candidates = []
    for key in varying_keys(cases):
        curves = curves_along(cases, key)
        fits = [_fit(key, *curve) for curve in (curves if len(curves) <= MOST_CURVES else {"all cases": cases}).items()]
        if found := [fit for fit in fits if fit]:
            candidates.append((min(_rise(fit) for fit in found), found))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else []


def _rise(fit: Fragility) -> float:
    demands = [case.entry.inputs[fit.key] for case in fit.cases if case.entry.inputs[fit.key] > 0]
    return math.log(max(demands) / min(demands)) / fit.log_std - fit.misfit


def _fit(key: str, label: str, cases: Sequence[CaseView]) -> Fragility | None:
    """Least squares of β on the demand's logarithm, which gives the tails their due."""
    points = [(math.log(c.entry.inputs[key]), c.beta) for c in cases if c.beta is not None and c.entry.inputs[key] > 0]
    if len({demand for demand, _ in points}) < 2:
        return None
    slope, intercept = statistics.linear_regression(*zip(*points, strict=True))
    if slope > -1e-3 or abs(intercept / slope) > 600:
        return None
    misfit = max(abs(intercept + slope * demand - beta) for demand, beta in points)
    return Fragility(key, label, cases, math.exp(-intercept / slope), -1 / slope, misfit)


def fragility_table(fits: Sequence[Fragility]) -> Table | None:
    if not fits:
        return None
    columns = [
        Column("Curve", [fit.label or "all cases" for fit in fits], numeric=False),
        Column(f"Median of {fits[0].key}", [number(fit.median, 4) for fit in fits]),
        Column("Log standard deviation", [number(fit.log_std, 4) for fit in fits]),
        Column("Largest misfit in β", [fixed(fit.misfit, 3) for fit in fits]),
    ]
    return Table("Lognormal fragility fit", columns, "By least squares of β on the logarithm of the demand.")
