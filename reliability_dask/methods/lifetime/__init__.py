"""Reliability over time, and updated on evidence. docs/methods.md has the equations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.core.method import Method, Neighbour
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.inputs.case import Case

if TYPE_CHECKING:
    from reliability_dask.core.asking import Asking
    from reliability_dask.core.problem import Problem


class Lifetime(Method):
    """It answers for `probability`, or for `design`, wherever a study has time or evidence."""

    title = "Assessment"

    def __init__(self, name: str) -> None:
        self._is_design = name == "design"

    def solve(self, problem: "Problem", neighbours: Sequence[Neighbour]) -> "Asking[Conclusion]":
        """What neighbours know is in the archive."""
        from reliability_dask.methods.lifetime.design import design
        from reliability_dask.methods.lifetime.method import assess

        return design(problem) if self._is_design else assess(problem)

    def lacks_check(self, case: Case, stored: CaseResult) -> bool:
        return not self._is_design and super().lacks_check(case, stored)

    def forecast(self, case: Case, width: int, *, hard: bool) -> list[int]:
        from reliability_dask.methods.lifetime.method import forecast

        return forecast(case, width, hard=hard)

    def uses_surrogate(self, case: Case) -> bool:
        return case.has_model

    def columns(self, study: StudyRecord) -> list[str]:
        has_evidence = any(name.startswith("Evidence") for name in study.assessment)
        of_time = ["time.service_life", "time.period_start", "time.period_end"] * ("Time" in study.assessment)
        return [*of_time, *["prior.beta", "prior.failure_probability"] * has_evidence]

    def view(self) -> Any:
        from reliability_dask.methods.lifetime.report import AssessedCase, AssessedDesign

        return AssessedDesign if self._is_design else AssessedCase
