"""What a design's reliability has to meet."""

import math
from dataclasses import dataclass

import numpy as np

from reliability_dask.methods import results
from reliability_dask.methods.findings import Location
from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.case import Case

DEFAULT_TOLERANCE = 1e-3  # in β, as a search's


@dataclass(frozen=True)
class Requirement:
    """A target for one limit state, or for the system of all."""

    limit_states: tuple[int, ...]
    target: float
    adds_up: bool = False  # its β is that of a union of failure modes, and so lower than any one's


def requirements_of(case: Case) -> tuple[Requirement, ...]:
    settings, names = case.analysis, case.limit_states
    target = settings.target_beta
    if (table := settings.target_betas) is not None:
        return tuple(Requirement((i,), table[name] if target is None else target) for i, name in enumerate(names))
    is_union = case.system == "series" if len(names) > 1 else settings.design_points == "all"
    return (Requirement(tuple(range(len(names))), target or 0.0, is_union),)


def is_for_system(case: Case) -> bool:
    """Whether the target is for several modes together. The pieces of one limit state add up only if that is asked."""
    settings = case.analysis
    return settings.target_betas is None and (len(case.limit_states) > 1 or settings.design_points == "all")


def is_parallel(case: Case) -> bool:
    """Whether the target is for all limit states failing together."""
    return case.system == "parallel" and len(case.limit_states) > 1 and case.analysis.target_betas is None


def tolerance_of(case: Case) -> float:
    return case.analysis.tolerance_beta or DEFAULT_TOLERANCE


def own_betas(found: Location, seen_failing: Mask) -> Vector:
    """By limit state: infinite where g never changed sign, and NaN where the search failed."""
    betas = np.full(len(seen_failing), np.nan)
    for i, member in enumerate(found.members):
        if member.points:
            betas[i] = member.points[0].beta
        elif member.status in ("no-failure-found", "converged"):
            betas[i] = -math.inf if seen_failing[i] else math.inf
    return betas


def required_betas(case: Case, found: Location, own: Vector) -> Vector:
    """By requirement, from the searches at one design."""
    if not is_for_system(case):
        return own
    if found.governing is None:
        beta = own.max() if is_parallel(case) else own.min()
        return np.array([beta if math.isinf(beta) else math.nan])
    system = results.system_of(case, found)
    return np.array([system["beta"] if system and system["beta"] is not None else found.governing.point.beta])
