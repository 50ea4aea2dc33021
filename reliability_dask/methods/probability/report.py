"""The failure probability itself, by sampling, with its interval."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.reporting.content import design_point
from reliability_dask.reporting.content.estimates import reliability_table
from reliability_dask.reporting.content.phrases import (
    against_target,
    beside_the_estimate,
    interval_columns,
    reliability_columns,
    sampling_doubts,
    true_probability,
)
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import counted, left_out, number, percent, sentences
from reliability_dask.reporting.content.view import SAMPLED_DECIMALS, CaseView

_FROM_SAMPLES = "Importance is found from the samples that fail, and ± is its standard error."
_NO_FORM = 'The samples show no design point. For FORM beside it, run method = "form".'
_NO_POINT = 'For the governing element and the outputs there, run method = "form" on the same store.'


class ProbabilityCase(CaseView):
    @property
    def beta_decimals(self) -> int:
        return SAMPLED_DECIMALS

    def explanation(self) -> list[str]:
        lacks_form = "form" not in self.sampling and not self.study.assessment
        return true_probability(self) + [_NO_FORM] * lacks_form

    def ruling(self) -> str:
        return sentences(*against_target(self))

    def beside_the_answer(self) -> list[str]:
        return beside_the_estimate(self)

    def doubts(self) -> list[str]:
        return sampling_doubts(self)

    def tables(self, most: int | None) -> list[Table | None]:
        if not self.converged:
            return [reliability_table(self)]
        lost = self.sampling.get("sensitivity_errors", {}).keys() - self.sampling.get("sensitivities", {}).keys()
        note = f"Left out, being no more than noise: {counted(len(lost), 'key')}." if lost else ""
        sensitivities = design_point.sensitivity_table(self, most, note)
        return [reliability_table(self), self._importance_table(most), sensitivities]

    def _importance_table(self, most: int | None) -> Table | None:
        shares, ranked = self.result.get("importance_factors") or {}, design_point.by_importance(self.result)
        names, form = ranked[:most], self.sampling.get("form")
        x, variables = form["design_point_x"] if form else {}, self.variables
        columns = [
            *design_point.naming_columns(self, names),
            Column("Mean", [number(variables[name]["mean"]) for name in names]),
            Column("x* of FORM", [number(x.get(name)) for name in names]),
            Column("Importance", [percent(shares.get(name)) for name in names]),
            Column("±", [percent(self.sampling.get("importance_errors", {}).get(name)) for name in names]),
        ]
        rest = left_out(len(ranked) - len(names), "variable")
        return table("Importance", columns, sentences(_FROM_SAMPLES, rest, _NO_POINT * bool(self.study.fingerprint)))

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
