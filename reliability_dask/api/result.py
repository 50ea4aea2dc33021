"""One case's result, with its iteration records as arrays."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from reliability_dask.api.by_variable import by_variable
from reliability_dask.api.shown import Shown
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.steps import Iteration
from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting import export


class Result(Shown):
    """What was not established is None: there is no β unless `status` is "converged", and `message` says why."""

    def __init__(self, snapshot: Snapshot, reads_store: bool) -> None:
        super().__init__(snapshot, reads_store)
        found = self.to_dict()
        self.case: str = found["case"]
        self.inputs: dict[str, float] = found["inputs"]
        self.status: str = found["status"]
        self.converged: bool = self.status == "converged"
        self.message: str = found["message"]
        self.warnings: list[str] = found["warnings"]
        self.checks: list[dict[str, Any]] = found.get("checks") or []
        self.beta: float | None = found.get("beta")
        self.failure_probability: float | None = found.get("failure_probability")
        self.g: float | None = found.get("g")
        self.alpha = by_variable(found.get("alpha"))
        self.gamma = by_variable(found.get("gamma"))
        self.design_point_u = by_variable(found.get("design_point_u"))
        self.design_point_x = by_variable(found.get("design_point_x"))
        self.importance_factors = by_variable(found.get("importance_factors"))
        self.iterations: int = found["iterations"]
        self.rounds: int = found["rounds"]
        self.evaluations: int = found["evaluations"]
        self.reused: int = found["reused"]
        self.design_points: list[dict[str, Any]] = found.get("design_points") or []
        self.sorm: dict[str, Any] | None = found.get("sorm")
        self.system: dict[str, Any] | None = found.get("system")
        self.sampling: dict[str, Any] | None = found.get("sampling")
        self.sensitivities: dict[str, float] | None = found.get("sensitivities")
        self.partial_factors: dict[str, float] | None = found.get("partial_factors")
        self.design: dict[str, float] | None = found.get("design")
        self.curvatures: Vector | None = np.array(self.sorm["curvatures"]) if self.sorm else None
        self.hessian: Matrix | None = np.array(self.sorm["hessian"]) if self.sorm and "hessian" in self.sorm else None

    def to_dict(self) -> dict[str, Any]:
        """This case as --json prints it."""
        return export.to_dict([self._snapshot])["cases"][0]

    @cached_property
    def _rows(self) -> Sequence[Iteration]:
        return self._with_records().iterations(self._snapshot.study.cases[0].id)

    def _numbers(self, field: str) -> Vector:
        return np.array([getattr(row, field) for row in self._rows], float)

    def _vectors(self, field: str) -> Matrix:
        return self._numbers(field).reshape(-1, len(self._snapshot.study.variables))

    @property
    def u_record(self) -> Matrix:
        return self._vectors("u")

    @property
    def x_record(self) -> Matrix:
        return self._vectors("x")

    @property
    def alpha_record(self) -> Matrix:
        return self._vectors("alpha")

    @property
    def beta_record(self) -> Vector:
        return self._numbers("beta")

    @property
    def error_record(self) -> Matrix:
        """The changes of u, β and ∇G; NaN where there is nothing to compare with."""
        return np.column_stack([self._numbers(f"change_{name}") for name in ("u", "beta", "gradient")])

    @property
    def state_function_record(self) -> Vector:
        return self._numbers("g")

    @property
    def state_function_gradient_record(self) -> Matrix:
        return self._vectors("gradient")

    @property
    def iteration_record(self) -> np.ndarray:
        return np.arange(len(self._rows))

    @property
    def failure_probability_record(self) -> Vector:
        return ndtr(-self.beta_record)
