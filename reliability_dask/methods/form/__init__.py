"""FORM and SORM: the design point, with the true probability beside it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.core.method import Method, Neighbour
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.inputs.case import Case

if TYPE_CHECKING:
    from reliability_dask.core.asking import Asking
    from reliability_dask.core.problem import Problem


class Form(Method):
    title = "FORM"
    _hessian = False

    def solve(self, problem: "Problem", neighbours: Sequence[Neighbour]) -> "Asking[Conclusion]":
        from reliability_dask.methods.form.analysis import form
        from reliability_dask.methods.form.findings import Goal

        return form(problem, Goal(hessian=self._hessian), neighbours)

    def check_stored(self, problem: "Problem", stored: CaseResult) -> "Asking[Conclusion]":
        from reliability_dask.methods.form.analysis import checked

        return checked(problem, stored)

    def forecast(self, case: Case, width: int, *, hard: bool) -> list[int]:
        from reliability_dask.methods.form.forecast import batches

        return batches(case, width, hard=hard, with_hessian=self._hessian)

    def view(self) -> Any:
        from reliability_dask.methods.form.report import FormCase

        return FormCase


class Sorm(Form):
    title = "SORM"
    _hessian = True

    def columns(self, study: StudyRecord) -> list[str]:
        formulas = ("breitung", "hohenbichler", "tvedt")
        return [f"sorm.{formula}.{key}" for formula in formulas for key in ("failure_probability", "beta")]
