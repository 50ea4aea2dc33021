"""A case, read as an optimisation problem: its design variables, its costs, and what its reliability has to meet."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from reliability_dask.core.events import AllOf, Event, LimitState
from reliability_dask.core.problem import Problem
from reliability_dask.methods.design.costs import Costs
from reliability_dask.methods.design.space import DesignSpace
from reliability_dask.records.methods.sampling import DECISIVE_COV

DEFAULT_TOLERANCE = 1e-3  # in a first-order β, as a search's
# The standard error that is asked of a sampled β. A design aims two of these above its target.
MODEL_ERROR, EXPRESSION_ERROR = 0.0125, 0.004
NEAR = 1.0  # in β above its target: a limit state that may come to hold the design


@dataclass(frozen=True)
class Requirement:
    """A target for one limit state, or for the system of all."""

    event: Event
    target: float

    @property
    def members(self) -> list[int]:
        return [each.index for each in self.event.limit_states]


class DesignProblem:
    def __init__(self, problem: Problem) -> None:
        case, settings = problem.case, problem.settings
        self.problem, self.case, self.space = problem, case, DesignSpace(problem)
        self.costs, self.has_cost = Costs(case, self.space), settings.minimise is not None
        self.requirements = [Requirement(problem.event, settings.target_beta or 0.0)]
        if (table := settings.target_betas) is not None:  # a swept target takes the place of each
            targets = [table[name] if settings.target_beta is None else settings.target_beta for name in problem.names]
            self.requirements = [Requirement(LimitState(i), target) for i, target in enumerate(targets)]
        self.targets = np.array([each.target for each in self.requirements])
        self.is_sampled = settings.estimate is not None
        self.seed = settings.estimate.seed if settings.estimate else 0
        self.is_for_system = table is None and (len(case.limit_states) > 1 or settings.design_points == "all")
        self.is_parallel = isinstance(self.requirements[0].event, AllOf)
        self.is_discrete = bool(self.space.discrete.all())
        self.is_sizing = not self.has_cost and not self.is_discrete  # one variable, whose β is to equal the target
        self.tolerance = settings.tolerance_beta or DEFAULT_TOLERANCE
        # The error of a β, at the least. A design is accepted from its target to four of these above.
        self.error = self.tolerance / (4 if self.is_sizing else 1)
        if self.is_sampled:
            self.error = max(self.error, MODEL_ERROR if case.has_model else EXPRESSION_ERROR)

    def cov_for(self, target: float) -> float:
        """That gives a β near this target the error asked of it. It is the cov of the rarer outcome."""
        return min(DECISIVE_COV, round(self.error * hazard(abs(target)), 3))


def hazard(beta: float) -> float:
    """The cov of a probability, for each unit of error in its β."""
    return float(np.exp(-(beta**2) / 2 - log_ndtr(-beta)) / np.sqrt(2 * np.pi))
