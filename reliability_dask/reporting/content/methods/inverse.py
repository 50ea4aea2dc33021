"""Inverse FORM, whose answer is the worst that happens at a given β: the least g, or the extreme of a response."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.reporting.content.methods.shared import (
    qualifications,
    refinements,
    reliability_columns,
    search_tables,
)
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import number, probability, shortened
from reliability_dask.reporting.content.view import CaseView

_NAME_LENGTH = 32  # a longer expression is called the response
_TEXT_LENGTH = 200


class InverseCase(CaseView):
    title = "Inverse FORM"

    @property
    def response(self) -> str:
        """The expression whose extreme is wanted; empty for a limit state."""
        return self.study.settings.get("maximise") or self.study.settings.get("minimise", "")

    @property
    def searched_name(self) -> str:
        if not self.response:
            return "g"
        return self.response if len(self.response) <= _NAME_LENGTH else "response"

    def searched_value(self, g: float) -> float:
        return -g if "maximise" in self.study.settings else g

    @property
    def answer_name(self) -> str:
        return self.searched_name

    @property
    def answer(self) -> float | None:
        if not self.converged:
            return None
        return self.result.get("response") if self.response else self.result.get("g")

    @property
    def larger_is_worse(self) -> bool:
        return "maximise" in self.study.settings

    @property
    def threshold(self) -> float | None:
        return None if self.response else 0.0

    @property
    def meets_target(self) -> bool | None:
        return None if self.answer is None or self.response else self.answer > 0  # since g = 0 is failure

    @property
    def convention(self) -> str:
        return (
            "To first order, the response passes its extreme with a probability of Φ(−β)."
            if self.response
            else super().convention
        )

    @property
    def level(self) -> str:
        """The target, in the terms that it was given in."""
        if self.return_period is None:
            return f"β = {number(self.target, 5)}"
        return f"a return period of {number(self.return_period)} year{'' if self.return_period == 1 else 's'}"

    def headline_text(self) -> str:
        if not self.response:
            return f"g = {number(self.answer)} at {self.level}"
        extreme = "largest" if self.larger_is_worse else "least"
        return f"The {extreme} {self.answer_name} is {number(self.answer)} at {self.level}"

    def explanation(self) -> list[str]:
        said = [*self.conversion(), "The search converged; this is the first-order result.", *qualifications(self)]
        if self.response:
            written = [f"The response is {shortened(self.response, _TEXT_LENGTH)}."]
            return [*(written if self.answer_name != self.response else []), *said, *refinements(self)]
        judged = "met, since g > 0" if self.meets_target else "not met, since g ≤ 0"
        return [*said, *refinements(self), f"The target β = {number(self.target, 5)} is {judged} there."]

    def conversion(self) -> list[str]:
        """From the return period to β."""
        if self.return_period is None:
            return []
        state, chance = self.study.settings.get("state_duration"), probability(self.failure_probability)
        return [f"With states of {state}, that is a probability of {chance} a state, and β = {number(self.target, 5)}."]

    def tables(self, most: int | None) -> list[Table | None]:
        event = "the response passes this extreme" if self.response else "g falls below this value"
        return search_tables(self, most, f"Here Φ(−β) is the probability that {event}.")

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        return [Column(cases[0].answer_name, [number(case.answer) for case in cases]), *reliability_columns(cases)]
