"""The outer loop: solve on approximations, analyse that design, shift each one by its gap, and solve again."""

from dataclasses import replace

import numpy as np

from reliability_dask.core.asking import Asking, together
from reliability_dask.methods.design import choices, linearisation
from reliability_dask.methods.design.analysis import FAR, Analysis
from reliability_dask.methods.design.learning import Learner
from reliability_dask.methods.design.problem import NEAR, DesignProblem
from reliability_dask.methods.design.rays import sampled_index
from reliability_dask.methods.design.sora import Goals
from reliability_dask.methods.design.subproblem import SLACK, Optimum
from reliability_dask.records.arrays import Mask, Vector

MOST_ANALYSES, PATIENCE = 8, 4  # after the second number, the surrogate is given up and the aim is raised at each miss
MOST_SECANTS = 14


class Optimiser:
    def __init__(self, task: DesignProblem) -> None:
        self.task, self.analyses = task, list[Analysis]()
        self.path: list[Analysis | tuple[Vector, Vector]] = []  # analyses, and designs with their predicted β
        self.optima: dict[Analysis, Optimum] = {}  # by the analysis of its design
        self.is_settled = self.is_proved = False
        self._errors = np.full(len(task.targets), task.error)

    def run(self, start: Vector, *, is_warm: bool) -> Asking[None]:
        task = self.task
        yield from self._iterate(start, is_warm)
        if task.is_discrete:
            count, self.is_proved = len(self.analyses), (yield from choices.rule_out(task, self.analyses))
            self.path += self.analyses[count:]
            self.is_settled |= self.is_proved
        if not task.has_cost and (self.best.shortfall or not (task.is_discrete or self.is_on_target(self.best))):
            yield from self._bracket()

    @property
    def best(self) -> Analysis:
        """The answer, or what comes nearest to one. Of equals, the latest."""

        def rank(analysis: Analysis) -> tuple[float, ...]:
            if self.task.is_sizing:
                return not self.is_on_target(analysis), analysis.has_failed, abs(analysis.excess.min())
            return analysis.shortfall, not analysis.is_decided, choices.price(self.task, analysis.design)

        return min(reversed(self.analyses), key=rank)

    def is_on_target(self, analysis: Analysis, active: Mask | None = None) -> bool:
        """Safe enough, and no safer than it need be. Without a cost, that is asked of the least safe alone."""
        window = 4 * np.maximum(self._errors, [each.error for each in analysis.parts])
        is_close = (analysis.excess <= window).any() if active is None else (analysis.excess <= window)[active].all()
        return analysis.is_safe and bool(is_close)

    def _iterate(self, design: Vector, is_warm: bool) -> Asking[None]:
        task, learner, analysis = self.task, Learner(self.task), None
        has_surrogate = yield from learner.begin(design, is_warm=is_warm)
        for count in range(MOST_ANALYSES):
            goals = self._goals(analysis)
            if has_surrogate and analysis is not None:
                sampled = self._without_design_points(learner, analysis) if count < PATIENCE else None
                has_surrogate, goals = sampled is not None, replace(goals, sampled=sampled or {})
            if has_surrogate:
                steps, optimum = len(learner.path), (yield from learner.optimum(design, goals))
                self.path += learner.path[steps:-1]
                new = self._expected(learner, optimum.design)
            else:
                if analysis is None or not np.isfinite([each.form_beta for each in analysis.parts]).any():
                    self.path.append(analysis := (yield from linearisation.first_analysis(task, design)))
                searched: list[Analysis] = []
                optimum, last = yield from linearisation.optimum(task, analysis, goals, searched)
                self.path += [each for each in searched if each is not last]
                new = last if last not in self.analyses else Analysis(task, optimum.design, last.starts)
            if again := [
                each for each in self.analyses if task.space.distance(each.design, new.design) < self._same(optimum)
            ]:
                self.optima[again[-1]], self.is_settled = optimum, not again[-1].has_failed
                return
            analysis, design = new, new.design
            # Nothing is gained by a good estimate of a choice, which cannot move, or where the target is out of reach.
            yield from analysis.run(optimum.active & (not task.is_discrete and optimum.shortfall < NEAR))
            self._add(analysis)
            self.optima[analysis] = optimum
            if not task.is_discrete and self.is_on_target(analysis, optimum.active):
                self.is_settled = True
                return
            errors = np.maximum(task.error, [each.error for each in analysis.parts])
            self._errors = np.where(np.abs(analysis.excess) < NEAR / 2, errors, self._errors)
            self._errors *= 2 ** max(0, count + 1 - PATIENCE) if not task.is_sizing else 1

    def _same(self, optimum: Optimum) -> float:
        """The distance within which a design needs no analysis of its own."""
        return 10 * SLACK if optimum.shortfall > SLACK else 1e-9

    def _add(self, analysis: Analysis) -> None:
        self.analyses.append(analysis)
        self.path = [*(step for step in self.path if step is not analysis), analysis]

    def _goals(self, analysis: Analysis | None) -> Goals:
        aims = self.task.targets + (0.0 if self.task.is_discrete else 2 * self._errors)
        if analysis is None:
            return Goals(aims)
        excluded = {tuple(each.design) for each in self.analyses if each.shortfall and self.task.is_discrete}
        return Goals(aims, analysis.design, np.where(analysis.excess < FAR, analysis.betas, np.nan), excluded=excluded)

    def _without_design_points(self, learner: Learner, analysis: Analysis) -> dict[int, linearisation.Index] | None:
        """The sampled index of each requirement that needs one. None if one cannot be had."""
        sampled = {}
        for i, (own, requirement) in enumerate(zip(analysis.parts, self.task.requirements, strict=True)):
            if own.is_smooth:
                continue
            if not (own.estimate and own.estimate.hits and own.estimate.of_failure and own.sampled_beta):
                return None
            members = [0] if self.task.is_parallel else requirement.members
            sampled[i] = sampled_index(self.task, learner.model, analysis.design, members, own.estimate)
        return sampled

    def _expected(self, learner: Learner, design: Vector) -> Analysis:
        """An analysis that starts from the surrogate's design points, and spends little on what is far from failure."""
        task, sora, model = self.task, learner.sora, learner.model
        if task.is_parallel:
            return Analysis(task, design, {})
        analysis = Analysis(
            task, design, dict(enumerate(model.space.u_of(np.array([p.design_point for p in sora.points]))))
        )
        for i, (own, requirement) in enumerate(zip(analysis.parts, task.requirements, strict=True)):
            if sora.margins[i] > sora.margins.min() or task.is_for_system:
                own.leave_out_those_out_of_reach()
            if sora.margins[i] > max(FAR, sora.margins.min()):
                v = sora.points[i].modes()[:1]
                v = v * (requirement.target + NEAR) / np.linalg.norm(v)
                own.level = max(0.0, float(model.g(design, v)[0, i]))
        return analysis

    def _bracket(self) -> Asking[None]:
        """For one variable with no cost: analyses at both ends, and secant steps once the target is bracketed."""
        task, space = self.task, self.task.space
        ends = [Analysis(task, end, {}) for end in (space.low, space.high)]
        ends = [end for end in ends if not any(np.array_equal(end.design, each.design) for each in self.analyses)]
        if not self.bracket():
            yield from together(*(end.run(np.zeros(len(task.targets), bool)) for end in ends))
            for end in ends:
                self._add(end)
        for _ in range(MOST_SECANTS if task.is_sizing else 0):
            if self.is_on_target(self.best) or not (pair := self.bracket()):
                break
            (t_unsafe, below), (t_safe, above) = ((space.position(each.design), each.excess.min()) for each in pair)
            share = (2 * self._errors.max() - below) / (above - below) if np.isfinite(above - below) else 0.5
            nearer = min(pair, key=lambda each: abs(each.excess.min()))
            analysis = Analysis(
                task, space.design(t_unsafe + np.clip(share, 0.1, 0.9) * (t_safe - t_unsafe)), nearer.starts
            )
            yield from analysis.run(nearer.excess == nearer.excess.min())
            self._add(analysis)
            if analysis.has_failed:
                break

    def bracket(self) -> tuple[Analysis, Analysis] | None:
        """The closest two analyses of which the first is not safe enough and the second is."""
        unsafe = [each for each in self.analyses if not (each.has_failed or each.is_safe)]
        pairs = [(one, other) for one in unsafe for other in self.analyses if other.is_safe]
        return min(pairs, key=lambda pair: self.task.space.distance(pair[0].design, pair[1].design), default=None)
