"""One case's result, with its iteration records as arrays."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from reliability_dask.api.by_variable import ByVariable, by_variable
from reliability_dask.api.shown import Shown
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting import export

if TYPE_CHECKING:
    import xarray

    from reliability_dask.driver.commands.predicting import Predictor
    from reliability_dask.study import Study

_VECTORS = ("alpha", "gamma", "design_point_u", "design_point_x", "importance_factors")
_NEVER_NONE = ("warnings", "checks", "design_points", "failed_runs")
_COUNTS = ("failed_evaluations", "collapsed_evaluations")  # which an expression study, or an older store, leaves out


class Result(Shown):
    """Every key of the case's JSON is an attribute.

    What was not established is None: there is no β unless `status` is "converged", and `message` says why.
    """

    # The most used, for editors and type checkers
    case: str
    inputs: dict[str, float]
    status: str
    message: str
    warnings: list[str]
    checks: list[dict[str, Any]]
    headline: dict[str, Any]
    beta: float | None
    failure_probability: float | None
    g: float | None
    alpha: ByVariable | None
    gamma: ByVariable | None
    design_point_u: ByVariable | None
    design_point_x: ByVariable | None
    importance_factors: ByVariable | None
    design_points: list[dict[str, Any]]
    sorm: dict[str, Any] | None
    system: dict[str, Any] | None
    sampling: dict[str, Any] | None
    time: dict[str, Any] | None
    prior: dict[str, Any] | None
    posterior: dict[str, dict[str, Any]] | None
    violation: dict[str, dict[str, Any]] | None
    sensitivities: dict[str, float] | None
    partial_factors: dict[str, float] | None
    design: dict[str, float] | None
    outputs: dict[str, float | list[float]] | None
    derived: dict[str, float | list[float]] | None
    long_arrays: dict[str, dict[str, float]] | None
    cost: dict[str, int] | None
    iterations: int
    rounds: int
    evaluations: int
    reused: int
    failed_evaluations: int

    def __init__(self, snapshot: Snapshot, reads_store: bool, study: "Study | None" = None) -> None:
        super().__init__(snapshot, reads_store, study)
        absent = dict.fromkeys([*CaseResult.__annotations__, "unchecked_beta"]) | dict.fromkeys(_COUNTS, 0)
        found: dict[str, Any] = absent | self.to_dict()
        found |= {key: found[key] or [] for key in _NEVER_NONE} | {key: by_variable(found[key]) for key in _VECTORS}
        vars(self).update(found)
        self.converged: bool = self.status == "converged"
        self.curvatures: Vector | None = np.array(self.sorm["curvatures"]) if self.sorm else None
        self.hessian: Matrix | None = np.array(self.sorm["hessian"]) if self.sorm and "hessian" in self.sorm else None

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...

    def to_dict(self) -> dict[str, Any]:
        """This case as --json prints it."""
        return export.case_dicts(self._snapshot)[0]

    def predict(self, points: Any) -> "xarray.Dataset":
        """The surrogate's `g`, its standard deviation `std`, and whether it `fails`, along `sample`. No run is made.

        `points` has each variable by name: a mapping, a data frame, a design point, or what `sample` gives.
        """
        import xarray

        columns = zip(("g", "std", "fails"), self._predictor(points), strict=True)
        return xarray.Dataset({name: ("sample", column) for name, column in columns})

    @cached_property
    def _predictor(self) -> "Predictor":
        from reliability_dask.driver.commands.predicting import Predictor

        if self._study is None:
            remedy = "Take the result from run(study, store), which repeats no run of a finished store."
            raise InputError(f"predict: a result that was loaded lacks its study. {remedy}")
        if self._study.model and (path := self._snapshot.path) and not path.is_dir():
            raise InputError(f"predict: the store {path} is gone, and the runs with it. Run with its new place.")
        return Predictor(self._study, self._snapshot)

    @cached_property
    def arrays(self) -> dict[str, Vector]:
        """Every array among the outputs and derived values at the design point, the long ones too."""
        given = {**(self.outputs or {}), **(self.derived or {})}
        short = {name: np.array(value, float) for name, value in given.items() if isinstance(value, list)}
        long = self._with_records().arrays(self._snapshot.study.cases[0].id) if self.long_arrays else {}
        return short | {name: np.array(value) for name, value in long.items()}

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
