"""One probability to be found: its steps of time, its evidence, and the inputs that the model has at each of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from reliability_dask.core.problem import Problem
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.methods.assessment import Assessment, Evidence, Time


@dataclass(frozen=True, eq=False)
class Question:
    """A sample holds a point v of the space, and then the renewed values that each piece of evidence leaves free.

    A *moment* is one setting of the model's inputs. The steps are numbered first, from 0, and then the evidence.
    """

    problem: Problem
    time: Time
    evidence: tuple[Evidence, ...]
    trial: Evidence | None = None  # an inequality that takes the place of the limit state, in the last step

    @classmethod
    def of(cls, problem: Problem) -> Self:
        assert problem.case.assessment is not None
        return cls(problem, problem.case.assessment.time, problem.case.assessment.evidence)

    def without_evidence(self) -> Self:
        return replace(self, evidence=())

    def violation_of(self, number: int) -> Self:
        """That this inequality would not hold, given survival and the evidence before it."""
        time = replace(self.time, end=self.time.survived + 1, reference=1)
        return replace(self, time=time, evidence=self.evidence[:number], trial=self.evidence[number])

    @cached_property
    def space(self) -> SampleSpace:
        return SampleSpace(self.problem)

    @property
    def assessment(self) -> Assessment:
        assert self.problem.case.assessment is not None
        return self.problem.case.assessment

    @cached_property
    def periods(self) -> Vector:
        """For each coordinate of v, the steps that a value lasts; 0 if it is never renewed."""
        names = self.problem.transform.names
        return np.array([self.assessment.period_of(names[column]) for column in self.space.columns])

    @cached_property
    def free(self) -> list[Vector]:
        """For each piece of evidence, the coordinates of v that it takes values of its own for."""
        names = [self.problem.transform.names[column] for column in self.space.columns]
        return [
            np.flatnonzero((self.periods > 0) & ~np.isin(names, [*dict(each.at)]))
            if each.outputs or any(map(self.assessment.period_of, each.inputs))
            else np.empty(0, int)
            for each in self.evidence
        ]

    @property
    def size(self) -> int:
        return self.space.size + sum(map(len, self.free))

    def seen_by_evidence(self, samples: Matrix, number: int) -> Matrix:
        v, first = samples[:, : self.space.size].copy(), self.space.size + sum(map(len, self.free[:number]))
        v[:, self.free[number]] = samples[:, first : first + len(self.free[number])]
        return v

    @cached_property
    def observed(self) -> list[Evidence | None]:
        """What is looked at in each moment. None is the limit state."""
        return [*[None] * (self.time.end - 1), self.trial, *self.evidence]

    @cached_property
    def settings(self) -> dict[str, Vector]:
        """For each parameter or variable that some moment sets, its value in every moment. NaN leaves one random."""
        parameters, time = self.problem.case.parameters, self.time
        given = [
            {name: formula.evaluate(parameters) for name, formula in each.at}
            if each
            else {time.parameter: time.after(step + 1)} if time.parameter else {}
            for step, each in enumerate(self.observed)
        ]  # fmt: skip
        names = sorted({name for own in given for name in own})
        return {name: np.array([own.get(name, parameters.get(name, np.nan)) for own in given]) for name in names}

    def inputs(self, v: Matrix, moments: Vector) -> tuple[Matrix, dict[str, Vector]]:
        """x, and the parameters that differ between moments."""
        case = self.problem.case
        parameters = {name: own[moments] for name, own in self.settings.items() if name in case.parameters}
        if moving := [name for name in parameters if name in case.distribution_parameters]:
            x, order = np.empty((len(v), len(case.variables))), np.argsort(moments, kind="stable")
            for rows in np.split(order, 1 + np.flatnonzero(np.diff(moments[order]))):
                x[rows] = self._space_at(tuple((name, parameters[name][rows[0]]) for name in moving)).samples_at(
                    v[rows]
                )
        else:
            x = np.array(self.space.samples_at(v))
        for column, name in enumerate(self.problem.transform.names):
            if name in self.settings:
                x[:, column] = np.where(np.isnan(known := self.settings[name][moments]), x[:, column], known)
        return x, parameters

    def _space_at(self, values: tuple[tuple[str, float], ...]) -> SampleSpace:
        if values not in self._spaces:
            self._spaces[values] = SampleSpace(self.problem.at(dict(values)))
        return self._spaces[values]

    @cached_property
    def _spaces(self) -> dict[tuple[tuple[str, float], ...], SampleSpace]:
        return {}
