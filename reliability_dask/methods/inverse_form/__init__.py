"""Inverse FORM: the worst response on the sphere of the target β, with the true quantile beside it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.core.headline import Headline
from reliability_dask.core.method import Method, Neighbour
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.inputs.case import Case

if TYPE_CHECKING:
    from reliability_dask.core.asking import Asking
    from reliability_dask.core.problem import Problem


class InverseForm(Method):
    title = "Inverse FORM"
    needs_target = True
    textbook_search = "amv"

    def solve(self, problem: "Problem", neighbours: Sequence[Neighbour]) -> "Asking[Conclusion]":
        from reliability_dask.methods.inverse_form.analysis import inverse_form

        return inverse_form(problem, neighbours)

    def lacks_check(self, case: Case, stored: CaseResult) -> bool:
        return case.analysis.estimate is not None and case.has_response and "quantile" not in stored

    def keys(self) -> Any:
        from reliability_dask.methods.inverse_form.keys import ResponseKeys

        return ResponseKeys

    def settings(self, table: Any, swept: Sequence[str]) -> dict[str, Any]:
        if table.maximise is not None and table.minimise is not None:
            raise BadKey("analysis.maximise", "minimise is given too. Keep one of them.")
        return {}

    def check_values(self, case: Case) -> None:
        from reliability_dask.distributions.impossible import nearest_impossible

        radius = abs(case.analysis.target_beta or 0.0)
        if radius and (found := nearest_impossible(case, radius)) and found.distance <= radius:
            where = f"That is at β = {found.distance:.2f}, within the target of {radius:.2f}."
            raise BadKey(found.fault.key, f"{found.fault.problem} {where} {found.remedy}")

    def headline(self, result: CaseResult) -> Headline:
        return Headline(result.get("beta"), result.get("failure_probability"), "target")

    def columns(self, study: StudyRecord) -> list[str]:
        response = ["response"] if study.settings.keys() & {"minimise", "maximise"} else []
        return [*response, "quantile.value", "quantile.lower", "quantile.upper"]

    def view(self) -> Any:
        from reliability_dask.methods.inverse_form.report import InverseCase

        return InverseCase
