"""The reliability analysis of one design: FORM on the model itself, and the estimate of each true probability."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reliability_dask.core.asking import Asking, altered, together
from reliability_dask.core.batches import Batch
from reliability_dask.core.events import LimitState
from reliability_dask.core.problem import Problem
from reliability_dask.methods.design.problem import NEAR, DesignProblem, Requirement, hazard
from reliability_dask.methods.design.subproblem import CLEARANCE, cost_scales
from reliability_dask.methods.form import analysis as form
from reliability_dask.methods.form import results
from reliability_dask.methods.form.findings import Goal, Location, Mode, SearchResult
from reliability_dask.methods.form.location import Locator
from reliability_dask.methods.probability.estimate import ProbabilityEstimate
from reliability_dask.methods.probability.estimator import Estimator
from reliability_dask.numerics.differences.space import FARTHEST
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.result import Check, reported
from reliability_dask.records.methods.sampling import DECISIVE_COV, is_undecided

FAR = 4.0  # in β above its target: the probability is then only shown to be small enough
LARGEST_ERROR = 0.1  # of a β, that a design allows for
_OUT_OF_REACH = SearchResult(
    "converged", "", checks=(reported("search", "skipped", f"It does not fail within β = {FARTHEST:g}."),)
)


class RequirementAnalysis:
    """Of one requirement. `starts` are where the limit states' design points are expected, in u."""

    location: Location

    def __init__(self, task: DesignProblem, problem: Problem, own: Requirement, starts: Mapping[int, Vector]) -> None:
        self._task, self._requirement, self.problem = task, own, problem.of(own.event)
        self._locator = Locator(self.problem, Goal())
        self._starts = {place: [starts[j]] for place, j in enumerate(own.members) if j in starts}
        self._expected = {place: float(np.linalg.norm(u)) for place, (u,) in self._starts.items()}
        self.estimate: ProbabilityEstimate | None = None
        self.check: Check | None = None
        self.level = 0.0  # if above zero, the estimate is of g below this, and so only bounds the probability

    def leave_out_those_out_of_reach(self) -> None:
        for place in [place for place, beta in self._expected.items() if beta >= FARTHEST]:
            self._locator.results[place] = _OUT_OF_REACH
            del self._starts[place]

    def search(self) -> Asking[None]:
        members = tuple(self._locator.results.values())
        if len(members) == len(self._requirement.members) and all(each is _OUT_OF_REACH for each in members):
            self.location = Location("no-failure-found", _OUT_OF_REACH.checks[0]["detail"], members)
        else:
            self.location = yield from self._locator.locate(self._starts, are_close=bool(self._starts))
        self._starts = {}

    def run(self, *, is_active: bool) -> Asking[None]:
        """An active requirement's estimate is as good as the design needs. Any other's only has to decide."""
        problem, target = self.problem, self._requirement.target
        if not self._task.is_sampled:
            return (yield from self.search())
        if is_active:
            own = SampleSpace(problem).settings
            cov = min(own.cov, self._task.cov_for(target))
            problem = problem.with_settings(replace(problem.settings, sampling=replace(own, cov=cov)))
        estimator = Estimator(problem.of(problem.event.below(self.level)), target)
        if self.level or (estimator.uses_surrogate and self._starts):
            _, self.estimate = yield from together(self.search(), estimator.run())
        else:
            yield from self.search()
            self.estimate = yield from estimator.run(form.design_points_of(problem, self.location))
        assert self.estimate is not None
        if self.level and not self.meets_target:  # the bound decides nothing, so the surrogate was too hopeful
            self.level, estimator = 0.0, Estimator(problem, target)
            self.estimate = yield from estimator.run(form.design_points_of(problem, self.location))
        if not self.level and self.location.members[0] is not _OUT_OF_REACH:
            self.location, self.check = yield from form.hunted(self._locator, self.location, self.estimate)
            if not self.estimate.has_seen(points := form.design_points_of(problem, self.location)):
                self.estimate = yield from estimator.run(points)

    @property
    def form_betas(self) -> Vector:
        """By member: infinite where g never changed sign, and NaN where the search failed near the target."""
        betas = []
        for place, found in enumerate(self.location.members):
            if found.points or found is _OUT_OF_REACH:
                betas.append(found.points[0].beta if found.points else np.inf)
            elif found.status == "no-failure-found" and found.best is not None:
                betas.append(np.inf if (found.best.g or 0.0) > 0 else -np.inf)
            else:
                betas.append(np.inf if self._expected.get(place, 0.0) > self._requirement.target + FAR else np.nan)
        return np.array(betas)

    @property
    def form_beta(self) -> float:
        location, betas = self.location, self.form_betas
        if location.governing is None:
            return float(betas.min()) if location.joint is None else betas.max() if np.isinf(betas.max()) else np.nan
        system = results.system_of(self.problem, location) if self._task.is_for_system else None
        return float((system or {}).get("beta") or location.governing.point.beta)

    @property
    def sampled_beta(self) -> float | None:
        return self.estimate.result.get("beta") if self.estimate else None

    @property
    def beta(self) -> float:
        """The best that is known."""
        if self.level:
            return self.form_beta if np.isfinite(self.form_beta) else np.inf
        return self.form_beta if self.sampled_beta is None else self.sampled_beta

    @property
    def error(self) -> float:
        """Of that β. An estimate that is too rough to be decisive has to clear the target by more."""
        error = self.location.governing.point.error if self.location.governing else 0.0
        if self.estimate and self.sampled_beta is not None:
            cov = self.estimate.result["cov"] or 0.0
            error = cov / hazard(self.sampled_beta) * (1.5 if cov > DECISIVE_COV else 1.0)
        return float(np.clip(error, self._task.error, max(LARGEST_ERROR, self._task.error)))

    @property
    def meets_target(self) -> bool | None:
        """None unless an estimate that can be trusted decides it."""
        sampled, target = self.estimate.result if self.estimate else {}, self._requirement.target
        if self.sampled_beta is None or not sampled.get("trusted") or is_undecided(sampled, target):
            return None
        return self.sampled_beta >= target

    @property
    def is_smooth(self) -> bool:
        """Whether design points describe the failure, as far as that matters."""
        mode = self.location.governing
        is_near = self.beta < self._requirement.target + NEAR
        return not self._task.is_parallel and not (is_near and (mode is None or mode.on_corner))


class Analysis:
    def __init__(self, task: DesignProblem, design: Vector, starts: Mapping[int, Vector]) -> None:
        self._task, self.design, self.problem = task, design, task.space.at(design)
        self.parts = [RequirementAnalysis(task, self.problem, each, starts) for each in task.requirements]
        self.iterations: list[Iteration] = []  # held back, since only the final design's go on record

    def search(self) -> Asking[None]:
        """FORM alone."""
        yield from self._held_back(*(each.search() for each in self.parts))

    def run(self, active: Mask) -> Asking[None]:
        yield from self._held_back(*(each.run(is_active=own) for each, own in zip(self.parts, active, strict=True)))

    def _held_back(self, *steps: Asking[None]) -> Asking[None]:
        def without_records(batch: Batch) -> Batch:
            self.iterations += batch.iterations
            depth = max(Counter(row.limit_state for row in self.iterations).values(), default=0)
            if depth < self.problem.settings.max_iterations:
                return replace(batch, iterations=())
            rows, self.iterations = tuple(self.iterations), []  # so that the limit stops a search that does not end
            return replace(batch, iterations=rows)

        yield from altered(together(self._task.costs.measure(self.design[None]), *steps), without_records)
        self.costs = self._task.costs.exact(self.design)
        self.constraints = (self.costs / cost_scales(self._task, self.design))[1:]
        self.betas = np.array([each.beta for each in self.parts])
        self.form_betas = np.concatenate([each.form_betas for each in self.parts])
        # Rounding must not break a tie with a choice.
        self.excess = self.betas - self._task.targets + self._task.is_discrete * self._task.tolerance / 10

    @property
    def has_failed(self) -> bool:
        return bool(np.isnan(self.betas).any() or np.isnan(self.costs).any())

    @property
    def broken(self) -> Mask:
        """By constraint."""
        return np.asarray(self.constraints < -10 * CLEARANCE)

    @property
    def shortfall(self) -> float:
        missed = np.maximum(-self.excess, 0.0).clip(max=FARTHEST).sum() - self.constraints[self.broken].sum()
        return np.inf if self.has_failed else float(missed)

    @property
    def is_decided(self) -> bool:
        """Unless a trusted estimate has the target inside its interval."""
        estimates = ((each.estimate.result, each.meets_target) for each in self.parts if each.estimate)
        return not any(sampled.get("trusted") and verdict is None for sampled, verdict in estimates)

    @property
    def is_safe(self) -> bool:
        return not self.shortfall and self.is_decided

    @property
    def is_ruled_out(self) -> bool:
        """Whether it is known to miss. An estimate that is undecided, or not to be trusted, does not show that."""
        if not self._task.is_sampled:
            return bool(self.shortfall) and not self.has_failed
        return bool(self.broken.any()) or any(own.meets_target is False or own.beta == -np.inf for own in self.parts)

    @property
    def starts(self) -> dict[int, Vector]:
        """For the analysis of a design close by."""
        return {j: own.points[0].u for j, own in enumerate(self.location.members) if own.points}

    @property
    def location(self) -> Location:
        """Of all the limit states together."""
        if self._task.is_parallel:
            return self.parts[0].location
        members = tuple(own for each in self.parts for own in each.location.members)
        modes = sorted((Mode((j,), p) for j, own in enumerate(members) for p in own.points), key=lambda m: m.point.beta)
        if modes and not np.isnan(self.betas).any():
            return Location("converged", "", members, modes[0], tuple(modes))
        worst = self.parts[int(np.nan_to_num(self.betas, nan=-np.inf).argmin())]
        event, names = worst.problem.event, self.problem.names
        prefix = f"Limit state {names[event.index]}: " if isinstance(event, LimitState) and len(names) > 1 else ""
        return replace(worst.location, message=prefix + worst.location.message, members=members)
