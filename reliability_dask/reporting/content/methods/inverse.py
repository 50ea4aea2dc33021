"""Inverse FORM, whose answer is the worst that happens at a given β."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.reporting.content.methods.form import (
    qualifications,
    refinements,
    reliability_columns,
    search_tables,
)
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import number
from reliability_dask.reporting.content.view import CaseView


class InverseCase(CaseView):
    title = "Inverse FORM"
    is_at_target = True

    @property
    def answer_name(self) -> str:
        return "g"

    @property
    def answer(self) -> float | None:
        return self.result.get("g") if self.converged else None

    @property
    def threshold(self) -> float | None:
        return 0.0

    @property
    def meets_target(self) -> bool | None:
        return None if self.answer is None else self.answer > 0  # since g = 0 is failure

    def headline_text(self) -> str:
        return f"g = {number(self.answer)} at β = {number(self.target, 5)}"

    def explanation(self) -> list[str]:
        judged = "met, since g > 0" if self.meets_target else "not met, since g ≤ 0"
        return [
            "The search converged; this is the first-order result.",
            *qualifications(self),
            *refinements(self),
            f"The target β = {number(self.target, 5)} is {judged} there.",
        ]

    def tables(self, most: int | None) -> list[Table | None]:
        return search_tables(self, most, "β is here the index of falling below the g that was found.")

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        return [Column(cases[0].answer_name, [number(case.answer) for case in cases]), *reliability_columns(cases)]
