"""The failure probability itself, by sampling, with its interval."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.reporting.content import design_point
from reliability_dask.reporting.content.estimates import beta_bounds, interval_sentence, reliability_table
from reliability_dask.reporting.content.methods.shared import against_target, interval_columns, reliability_columns
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import fixed, left_out, number, percent, sentences
from reliability_dask.reporting.content.view import CaseView

_WAYS = {
    "surrogate": "a surrogate that real runs correct",
    "importance": "importance sampling",
    "line": "line sampling",
}
_SAMPLED_DECIMALS = 3  # of β, which a cov of a few percent leaves unsure in the second
_AGREEMENT = 1.25  # a ratio of probabilities nearer 1 than this is given as a percentage


class ProbabilityCase(CaseView):
    title = "Failure probability"

    @property
    def beta_decimals(self) -> int:
        return _SAMPLED_DECIMALS

    def headline_text(self) -> str:
        mark = "" if self.is_sampling_trusted else ", not to be trusted"
        return super().headline_text() + mark

    def explanation(self) -> list[str]:
        way = _WAYS.get(self.sampling.get("method", ""), "sampling")
        how = f"This is the probability itself, by {way}, and β is its generalised index."
        return [how, *filter(None, (interval_sentence(self.sampling), self._against_form())), *against_target(self)]

    def _against_form(self) -> str:
        form = self.sampling.get("form")
        if not form or not form["ratio"]:
            return ""
        ratio, side = (form["ratio"], "low") if form["ratio"] >= 1 else (1 / form["ratio"], "high")
        if not self.sampling.get("lower") or not self._interval_holds(form["failure_probability"]):
            size = (
                f"by a factor of {number(ratio, 3)}" if ratio > _AGREEMENT else f"by {abs(1 / form['ratio'] - 1):.0%}"
            )
            judged = f"is too {side} {size}"
        else:
            judged = "lies within the interval"
        whose = "FORM, on the surrogate," if form.get("source") == "surrogate" else "FORM"
        return f"{whose} gives β = {fixed(form['beta'], _SAMPLED_DECIMALS)}, whose P_f {judged}."

    def _interval_holds(self, value: float) -> bool:
        return (self.sampling.get("lower") or 0.0) <= value <= (self.sampling.get("upper") or 0.0)

    def doubts(self) -> list[str]:
        doubts = []
        if not self.sampling.get("cov_reached", True):
            doubts.append("The cov that was asked for was not reached.")
        if not self.is_sampling_trusted:
            doubts.append("The estimate is not to be trusted.")
        least, most = beta_bounds(self.sampling)
        if (
            self.target is not None
            and least is not None
            and least < self.target
            and (most is None or self.target < most)
        ):
            doubts.append("The target lies within the interval, so a smaller cov is needed to decide.")
        return doubts

    def tables(self, most: int | None) -> list[Table | None]:
        if not self.converged:
            return [reliability_table(self)]
        return [reliability_table(self), self._importance_table(most), design_point.sensitivity_table(self, most)]

    def _importance_table(self, most: int | None) -> Table | None:
        shares, ranked = self.result.get("importance_factors") or {}, design_point.by_importance(self.result)
        names, form = ranked[:most], self.sampling.get("form")
        x, variables = form["design_point_x"] if form else {}, self.variables
        columns = [
            *design_point.naming_columns(self, names),
            Column("Mean", [number(variables[name]["mean"]) for name in names]),
            Column("x* of FORM", [number(x.get(name)) for name in names]),
            Column("Importance", [percent(shares.get(name)) for name in names]),
        ]
        rest = left_out(len(ranked) - len(names), "variable")
        return table("Importance", columns, sentences("Importance is found from the samples that fail.", rest))

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        ratios = [form["ratio"] if (form := case.sampling.get("form")) else None for case in cases]
        further = [
            *interval_columns(cases),
            Column("cov", [number(case.sampling.get("cov"), 2) for case in cases]),
            Column("Trusted", ["" if case.is_sampling_trusted else "no" for case in cases], numeric=False),
            Column("Over FORM's", [number(ratio, 3) for ratio in ratios]),
        ]
        return [*reliability_columns(cases), *(column for column in further if column.is_filled)]
