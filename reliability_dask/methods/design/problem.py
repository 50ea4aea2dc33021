"""A case, read as an optimisation problem: its sizes, its costs, and what its reliability has to meet."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from reliability_dask.core.problem import Problem
from reliability_dask.methods.design.costs import Costs
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.regression import LocalModel
from reliability_dask.methods.design.runs import WHOLE, Inputs, RunLog, local_model, of_stencils
from reliability_dask.methods.design.sizes import Sizes
from reliability_dask.methods.form import results
from reliability_dask.methods.form.findings import Location
from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.case import Case

DEFAULT_TOLERANCE = 1e-3  # in β, as a search's


@dataclass(frozen=True)
class Requirement:
    """A target for one limit state, or for the system of all."""

    limit_states: tuple[int, ...]
    target: float
    adds_up: bool = False  # its β is that of a union of failure modes, and so lower than any one's


def _requirements(case: Case) -> tuple[Requirement, ...]:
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


def own_betas(found: Location, seen_failing: Mask) -> Vector:
    """By limit state: infinite where g never changed sign, and NaN where the search failed."""
    betas = np.full(len(seen_failing), np.nan)
    for i, member in enumerate(found.members):
        if member.points:
            betas[i] = member.points[0].beta
        elif member.status in ("no-failure-found", "no-safe-point-found", "converged"):
            betas[i] = -math.inf if seen_failing[i] else math.inf
    return betas


def required_betas(case: Case, found: Location, own: Vector) -> Vector:
    """By requirement, from the searches at one design."""
    if not is_for_system(case):
        return own
    if found.governing is None:
        beta = own.max() if is_parallel(case) else own.min()
        return np.array([beta if math.isinf(beta) else math.nan])
    system = results.system_of(Problem.of_case(case), found)
    return np.array([system["beta"] if system and system["beta"] is not None else found.governing.point.beta])


class DesignProblem:
    """All that stays the same from one batch to the next."""

    def __init__(self, case: Case) -> None:
        self.case, self.sizes = case, Sizes(case)
        self.inputs, self.costs = Inputs(self.sizes), Costs(self.sizes)
        self.requirements, self.tolerance = _requirements(case), case.analysis.tolerance_beta or DEFAULT_TOLERANCE
        self.targets = np.array([requirement.target for requirement in self.requirements])
        self.is_discrete = bool(self.sizes.discrete.all())
        # With no cost, one size between bounds is to make β equal to its target.
        self.is_sizing = not self.costs.has_objective and not self.is_discrete
        self._fitted: dict[tuple[Any, ...], LocalModel | None] = {}

    def local_model(self, log: RunLog, mode: FollowedMode, design: Vector, *, linear: bool) -> LocalModel | None:
        """Fitting takes most of a step's time, and a trial's outcome is looked at more than once."""
        key = (log, mode.column, mode.u.tobytes(), mode.stencils, mode.floors, design.tobytes(), linear)
        if key not in self._fitted:
            own = log if mode.stencils is None else of_stencils(log, mode.stencils, mode.floors)
            self._fitted[key] = local_model(self.inputs, own, mode.column, mode.u, design, linear=linear)
        return self._fitted[key]

    @cached_property
    def limit_state_targets(self) -> Vector:
        return self.targets[[self.requirement_of.get(i, 0) for i in range(len(self.case.limit_states))]]

    @cached_property
    def requirement_of(self) -> dict[int, int]:
        """By limit state, as columns name it."""
        if is_parallel(self.case):
            return {WHOLE: 0}
        return {own: i for i, requirement in enumerate(self.requirements) for own in requirement.limit_states}
