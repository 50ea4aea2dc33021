"""The members, and the space of the factors."""

from dataclasses import replace

import numpy as np

from reliability_dask.core.problem import Problem
from reliability_dask.records.arrays import Vector

ROUNDING = 0.05  # as codes give their factors


class Family:
    """A point t has the logarithm of each factor, so that factors which multiply each other add.

    A factor that may be zero or less is there as a share of its range.
    """

    def __init__(self, problem: Problem) -> None:
        settings, members = problem.settings, problem.settings.family
        self.problem, self.names = problem, settings.sizes
        self.time = problem.case.assessment.time if problem.case.assessment else None
        self.is_sampled = bool(settings.estimate or self.time)
        # With no target, so that no estimate goes on merely to decide on which side of it a member lies.
        method = "probability" if self.is_sampled else "form"
        plain = problem.with_settings(replace(settings, method=method, target_beta=None))
        self._members = [plain.at(dict(member.inputs)) for member in members]
        self.labels = [member.label for member in members]
        self.targets = np.array([member.target_beta for member in members], float)
        self.weights = np.array([member.weight for member in members]) / sum(member.weight for member in members)
        self._low, self._high = np.array([settings.bounds_of(name) for name in self.names]).T
        self._is_positive = self._low > 0
        self.low, self.high = self._point(self._low), self._point(self._high)
        self.start = self.point({name: problem.case.value_of(name) for name in self.names})

    def __len__(self) -> int:
        return len(self._members)

    def _point(self, values: Vector) -> Vector:
        logs = np.log(np.where(self._is_positive, values, 1.0))
        return np.where(self._is_positive, logs, values / (self._high - self._low))

    def point(self, factors: dict[str, float]) -> Vector:
        """The nearest within the bounds."""
        return self._point(np.clip([factors[name] for name in self.names], self._low, self._high))

    def factors(self, t: Vector) -> dict[str, float]:
        values = np.where(self._is_positive, np.exp(t * self._is_positive), t * (self._high - self._low))
        # To twelve digits, which gives back a bound or a declared value as it was written.
        return {name: float(f"{value:.12g}") for name, value in zip(self.names, values, strict=True)}

    def rates(self, t: Vector) -> Vector:
        """Of each factor, by its own coordinate."""
        return np.where(self._is_positive, [*self.factors(t).values()], self._high - self._low)

    def rounded(self, t: Vector) -> dict[str, float]:
        """A factor that this would take out of its bounds stays at the bound."""
        return self.factors(
            self.point({name: round(own / ROUNDING) * ROUNDING for name, own in self.factors(t).items()})
        )

    def member(self, position: int, t: Vector) -> Problem:
        return self._members[position].at(self.factors(t))

    def misfit(self, betas: Vector) -> float:
        """The weighted root mean square of β − target. NaN if a member that counts has no β."""
        return float(np.sqrt(self.weights @ np.where(self.weights > 0, betas - self.targets, 0.0) ** 2))
