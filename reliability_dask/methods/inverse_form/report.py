"""Inverse FORM, whose answer is the worst that happens at a given β: the least g, or the extreme of a response."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.records.methods.sampling import DECISIVE_COV, Quantile
from reliability_dask.reporting.content.phrases import qualifications, reliability_columns, search_tables, why_unchecked
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import number, probability, shortened
from reliability_dask.reporting.content.view import CaseView

_NAME_LENGTH = 32  # a longer expression is called the response
_TEXT_LENGTH = 200


class InverseCase(CaseView):
    is_at_target = True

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
    def quantile(self) -> Quantile | None:
        return self.result.get("quantile") if self.converged else None

    @property
    def first_order(self) -> float | None:
        if not self.converged:
            return None
        return self.result.get("response") if self.response else self.result.get("g")

    @property
    def answer(self) -> float | None:
        return self.quantile["value"] if self.quantile else self.first_order

    @property
    def larger_is_worse(self) -> bool:
        return "maximise" in self.study.settings

    @property
    def threshold(self) -> float | None:
        return None if self.response else 0.0

    @property
    def meets_target(self) -> bool | None:
        """By the true quantile. Failure is g ≤ 0, so that has to be above zero."""
        if self.response or not (quantile := self.quantile):
            return None
        is_rough = (quantile["cov"] or 1.0) > DECISIVE_COV or (self.result.get("sampling") or {}).get("crashed")
        return None if is_rough and quantile["lower"] <= 0 <= quantile["upper"] else quantile["value"] > 0

    @property
    def convention(self) -> str:
        return "The response passes its extreme with a probability of Φ(−β)." if self.response else super().convention

    @property
    def level(self) -> str:
        """The target, in the terms that it was given in."""
        if self.return_period is None:
            return f"β = {number(self.target, 5)}"
        return f"a return period of {number(self.return_period)} year{'' if self.return_period == 1 else 's'}"

    @property
    def asked_level(self) -> str:
        return (
            f"at {self.level.replace('β =', 'a β of')}"
            if self.has_one_target
            else f"at each {'target' if self.return_period is None else 'return period'}"
        )

    def headline_text(self) -> str:
        said = (
            f"{number(self.answer, 4 if self.quantile else 6)} at {self.level}{'' if self.quantile else ', unchecked'}"
        )
        extreme = "largest" if self.larger_is_worse else "least"
        return f"The {extreme} {self.answer_name} is {said}" if self.response else f"g = {said}"

    def question(self) -> str:
        level = self.asked_level
        if not self.response:
            return f"{self.failure} What margin g is left {level}?"
        return (
            f"How {'large' if self.larger_is_worse else 'small'} is {shortened(self.response, _TEXT_LENGTH)} {level}?"
        )

    def ruling(self) -> str:
        if self.threshold is None:
            return ""
        if self.meets_target is None:
            why = "g = 0 lies within the interval" if self.quantile else "that takes the true quantile"
            return f"There is no verdict on the target β = {number(self.target, 5)}, since {why}."
        judged = "met, since g > 0" if self.meets_target else "not met, since g ≤ 0"
        return f"The target β = {number(self.target, 5)} is {judged} there."

    def explanation(self) -> list[str]:
        return [*self.beside_the_answer(), *self.conversion(), *qualifications(self)]

    def beside_the_answer(self) -> list[str]:
        if not (quantile := self.quantile):
            return ["The search converged; this is the first-order result.", why_unchecked(self)]
        return [
            f"This is the true quantile, by sampling. With 95% confidence it lies between "
            f"{number(quantile['lower'], 4)} and {number(quantile['upper'], 4)}.",
            f"Inverse FORM gives {number(self.first_order)}.",
        ]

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
        first_order = Column("To first order", [number(case.first_order if case.quantile else None) for case in cases])
        answers = Column(cases[0].answer_name, [number(case.answer) for case in cases])
        return [answers, *([first_order] if first_order.is_filled else []), *reliability_columns(cases)]
