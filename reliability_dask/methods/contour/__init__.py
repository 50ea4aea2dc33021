"""An environmental contour: the states on the sphere of the target β, the response along it, and its worst point."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.core.method import Neighbour
from reliability_dask.methods.inverse_form import InverseForm
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.result import Conclusion
from reliability_dask.records.inputs.case import Case

if TYPE_CHECKING:
    from reliability_dask.core.asking import Asking
    from reliability_dask.core.problem import Problem


class Contour(InverseForm):
    title = "Environmental contour"
    needs_model = False

    def solve(self, problem: "Problem", neighbours: Sequence[Neighbour]) -> "Asking[Conclusion]":
        """Neighbours are of no use, since the contour itself shows where to search."""
        from reliability_dask.methods.contour.solve import contour

        return contour(problem)

    def forecast(self, case: Case, width: int, *, hard: bool) -> list[int]:
        return [(case.analysis.own or {})["points"], *super().forecast(case, width, hard=hard)]

    def keys(self) -> Any:
        from reliability_dask.methods.contour.keys import ContourKeys

        return ContourKeys

    def resolved(self, case: Case, derived: Any, model: Any) -> Case:
        for field in case.fields:
            problem = "a contour is a table of states, and has no room for a field."
            remedy = 'Use method = "inverse-form" for the worst response.'
            raise BadKey(f"variables.{field.name}.field", f"{problem} {remedy}")
        if len(case.variables) < 2:
            raise BadKey("analysis.method", 'a contour needs two or more variables. For one, use "inverse-form".')
        for name in () if case.has_response else ("sampling", "sensitivities", "start_x", "start_u"):
            if getattr(case.analysis, name):
                problem = "this contour has no response. Add [model] or maximise, or remove this key."
                raise BadKey(f"analysis.{name}", problem)
        return case

    def check_values(self, case: Case) -> None:
        if (target := case.analysis.target_beta) is not None and target <= 0:
            problem = f"the target is β = {target:.3g}, and a contour needs more than 0. Give a probability below 0.5."
            raise BadKey("analysis.return_period" if case.analysis.state_duration else "analysis.target_beta", problem)
        super().check_values(case)

    def view(self) -> Any:
        from reliability_dask.methods.contour.report import ContourCase

        return ContourCase
