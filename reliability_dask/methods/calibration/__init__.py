"""Calibration: the partial factors that bring a family of members closest to a target. See docs/calibration.md."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.core.headline import Headline
from reliability_dask.core.method import Method, Neighbour, method_named
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.inputs.case import Case

if TYPE_CHECKING:
    from reliability_dask.core.asking import Asking
    from reliability_dask.core.problem import Problem


class Calibration(Method):
    title = "Calibration"
    needs_target = True
    needs_gradient = False  # unless it is to first order, which `resolved` sees to
    solves_family = True
    takes_time = True

    def solve(self, problem: "Problem", neighbours: Sequence[Neighbour]) -> "Asking[Conclusion]":
        from reliability_dask.methods.calibration.method import calibration

        return calibration(problem)

    def lacks_check(self, case: Case, stored: CaseResult) -> bool:
        """Its members lie on both sides of the target, and no verdict on each is sought."""
        return False

    def forecast(self, case: Case, width: int, *, hard: bool) -> list[int]:
        """The surrogate takes about what two cases do, and each member's check a little more."""
        check = len(case.analysis.family) * (1 + len(case.variables))
        return [*super().forecast(case, width, hard=hard) * 2, *[check] * (3 if hard else 1)]

    def keys(self) -> Any:
        from reliability_dask.methods.calibration.keys import CalibrationKeys

        return CalibrationKeys

    def settings(self, table: Any, swept: Sequence[str]) -> dict[str, Any]:
        from reliability_dask.methods.calibration.keys import settings

        return settings(table, swept)

    def resolved(self, case: Case, derived: Any, model: Any) -> Case:
        from reliability_dask.methods.calibration.keys import resolved

        return resolved(case)

    def check_values(self, case: Case) -> None:
        from reliability_dask.methods.design.keys import check_values

        check_values(case)

    def headline(self, result: CaseResult) -> Headline:
        return method_named("probability" if result.get("sampling") else "form").headline(result)

    def columns(self, study: StudyRecord) -> list[str]:
        return [f"calibration.{key}" for key in ("weight", "beta_before", "beta_rounded")]

    def view(self) -> Any:
        from reliability_dask.methods.calibration.report import CalibrationCase

        return CalibrationCase
