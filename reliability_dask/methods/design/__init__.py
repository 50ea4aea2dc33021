"""Design: the cheapest design whose probabilities of failure meet their targets. docs/methods.md has the equations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.core.method import Method, Neighbour
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.inputs.case import Case

if TYPE_CHECKING:
    from reliability_dask.core.asking import Asking
    from reliability_dask.core.problem import Problem


class Design(Method):
    title = "Design"
    needs_target = True

    def solve(self, problem: "Problem", neighbours: Sequence[Neighbour]) -> "Asking[Conclusion]":
        from reliability_dask.methods.design.method import design

        return design(problem, next((each.memory["design"] for each in neighbours), None))

    def lacks_check(self, case: Case, stored: CaseResult) -> bool:
        """A design that went by first-order indices, whether or not it was sampled afterwards."""
        limit_states = (stored.get("limit_states") or {}).values()
        is_checked = bool(stored.get("sampling")) and any("form_beta" in each for each in limit_states)
        return case.analysis.estimate is not None and not is_checked

    def check_stored(self, problem: "Problem", stored: CaseResult) -> "Asking[Conclusion]":
        from reliability_dask.methods.design.method import design

        return design(problem, stored.get("design"))

    def forecast(self, case: Case, width: int, *, hard: bool) -> list[int]:
        return super().forecast(case, width, hard=hard) * 2

    def keys(self) -> Any:
        from reliability_dask.methods.design.keys import DesignKeys

        return DesignKeys

    def settings(self, table: Any, swept: Sequence[str]) -> dict[str, Any]:
        from reliability_dask.methods.design.keys import settings

        return settings(table, swept)

    def resolved(self, case: Case, derived: Any, model: Any) -> Case:
        from reliability_dask.methods.design import keys

        case = keys.resolved(case, derived, model)
        keys.check_against(case)
        return case

    def check_values(self, case: Case) -> None:
        from reliability_dask.methods.design.keys import check_values

        check_values(case)

    def columns(self, study: StudyRecord) -> list[str]:
        return ["objective", "marginal_cost"] if "minimise" in study.settings else []

    def view(self) -> Any:
        from reliability_dask.methods.design.report import DesignCase

        return DesignCase
