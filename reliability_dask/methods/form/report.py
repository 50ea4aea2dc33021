"""FORM and SORM, whose answer is β."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from reliability_dask.reporting.content.phrases import (
    against_target,
    beside_the_estimate,
    interval_columns,
    qualifications,
    refinement_columns,
    reliability_columns,
    sampling_doubts,
    search_tables,
    second_order,
    true_probability,
    why_unchecked,
)
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import counted, fixed, sentences
from reliability_dask.reporting.content.view import CaseView


class FormCase(CaseView):
    def explanation(self) -> list[str]:
        basis = true_probability(self) if self.basis == "sampling" else [_basis(self), why_unchecked(self)]
        return [*basis, *_of_system(self), *second_order(self), *qualifications(self)]

    def ruling(self) -> str:
        return sentences(*against_target(self))

    def beside_the_answer(self) -> list[str]:
        return beside_the_estimate(self)

    def doubts(self) -> list[str]:
        return sampling_doubts(self) if self.basis == "sampling" else []

    def tables(self, most: int | None) -> list[Table | None]:
        return search_tables(self, most)

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        intervals = [replace(column, optional=True) for column in interval_columns(cases) if column.is_filled]
        return [*reliability_columns(cases), *intervals, *refinement_columns(cases)]


def _of_system(case: CaseView) -> list[str]:
    """Beside a sampled answer, since FORM's value is that of one design point."""
    system = case.result.get("system")
    if case.basis != "sampling" or not system or system.get("beta") is None:
        return []
    what = (
        f"the {system.get('kind', 'series')} system"
        if case.is_system
        else "all the pieces that come close"
        if case.piece
        else "all design points"
    )
    governs = f" The limit state {system['governing']} governs." if case.is_system and system.get("governing") else ""
    return [f"For {what}, {system.get('order', 'first')} order gives β = {fixed(system['beta'], 3)}.{governs}"]


def _basis(case: CaseView) -> str:
    system = case.result.get("system")
    if not system:
        return f"The search converged; this is the {'second' if case.basis == 'sorm' else 'first'}-order result."
    said = f"The search converged; this is the {system.get('order', 'first')}-order result"
    if not case.is_system and case.piece:
        return f"{said} over all the pieces that come close."
    if not case.is_system:
        return f"{said} over {counted(len(case.result.get('design_points') or ()), 'design point')}."
    governs = f", in which {system['governing']} governs" if system.get("governing") else ""
    return f"{said} for the {system.get('kind', 'series')} system{governs}."
