"""FORM and SORM, whose answer is β."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.reporting.content.estimates import estimates
from reliability_dask.reporting.content.methods.shared import (
    against_target,
    qualifications,
    refinement_columns,
    refinements,
    reliability_columns,
    search_tables,
)
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import counted, fixed
from reliability_dask.reporting.content.view import CaseView

_BETA_TOLERANCE = 1e-3  # a search's default, so an estimate that is this close is on target


class FormCase(CaseView):
    title = "FORM"

    def explanation(self) -> list[str]:
        return [_basis(self), *qualifications(self), *refinements(self), *against_target(self)]

    def doubts(self) -> list[str]:
        """Where a more exact method puts the case on the other side of its target."""
        if self.meets_target is None or self.target is None:
            return []
        side = 1 if self.meets_target else -1
        others = [
            f"{other.method} (β = {fixed(other.beta, 3)})"
            for other in estimates(self)[1:]
            if other.trusted and other.beta is not None and side * (self.target - other.beta) > _BETA_TOLERANCE
        ]
        return [f"It is {'not met' if self.meets_target else 'met'} by {'; '.join(others)}."] if others else []

    def tables(self, most: int | None) -> list[Table | None]:
        return search_tables(self, most)

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        return [*reliability_columns(cases), *refinement_columns(cases)]


class SormCase(FormCase):
    title = "SORM"


def _basis(case: CaseView) -> str:
    system = case.result.get("system")
    if not system:
        return "The search converged; this is the first-order result."
    said = f"The search converged; this is the {system.get('order', 'first')}-order result"
    if not case.is_system and case.piece:
        return f"{said} over all the pieces that come close."
    if not case.is_system:
        return f"{said} over {counted(len(case.result.get('design_points') or ()), 'design point')}."
    governs = f", in which {system['governing']} governs" if system.get("governing") else ""
    return f"{said} for the {system.get('kind', 'series')} system{governs}."
