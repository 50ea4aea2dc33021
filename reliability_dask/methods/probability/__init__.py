"""The failure probability itself, by sampling."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.core.headline import Headline
from reliability_dask.core.method import Method, Neighbour
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.inputs.case import Case

if TYPE_CHECKING:
    from reliability_dask.core.asking import Asking
    from reliability_dask.core.problem import Problem


class Probability(Method):
    title = "Failure probability"
    needs_gradient = False

    def solve(self, problem: "Problem", neighbours: Sequence[Neighbour]) -> "Asking[Conclusion]":
        """What neighbours know is in the archive."""
        from reliability_dask.methods.probability.method import probability

        return probability(problem)

    def forecast(self, case: Case, width: int, *, hard: bool) -> list[int]:
        from reliability_dask.methods.probability.forecast import batches

        return batches(case, width, hard=hard)

    def uses_surrogate(self, case: Case) -> bool:
        from reliability_dask.core.problem import Problem
        from reliability_dask.methods.probability.estimator import Estimator

        return case.analysis.estimate is not None and Estimator(Problem.of_case(case)).uses_surrogate

    def settings(self, table: Any, swept: Sequence[str]) -> dict[str, Any]:
        from reliability_dask.methods.probability.keys import settings

        return settings(table)

    def headline(self, result: CaseResult) -> Headline:
        return Headline(result.get("beta"), result.get("failure_probability"), "sampling")

    def columns(self, study: StudyRecord) -> list[str]:
        return ["sampling.form.beta", "sampling.form.ratio"]

    def view(self) -> Any:
        from reliability_dask.methods.probability.report import ProbabilityCase

        return ProbabilityCase
