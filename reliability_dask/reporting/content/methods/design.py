"""Design, whose answer is the sizes that meet the targets."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.reporting.content.methods.form import FormCase
from reliability_dask.reporting.content.table import Column
from reliability_dask.reporting.content.text import assignments, fixed, number


class DesignCase(FormCase):
    title = "Sizing"

    @property
    def sizes(self) -> dict[str, float]:
        return (self.result.get("design") or {}) if self.converged else {}

    @property
    def answer_name(self) -> str:
        return self.study.settings.get("solve_for", "size")

    @property
    def answer(self) -> float | None:
        return next(iter(self.sizes.values()), None)

    @property
    def larger_is_worse(self) -> bool:
        return True

    @property
    def threshold(self) -> float | None:
        return None

    @property
    def meets_target(self) -> bool | None:
        return self.converged or None

    def headline_text(self) -> str:
        return f"{assignments(self.sizes)} gives β = {fixed(self.beta)}"

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        return [Column(cases[0].answer_name, [number(case.answer) for case in cases]), *super().answer_columns(cases)]
