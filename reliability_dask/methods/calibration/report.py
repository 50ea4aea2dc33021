"""Calibration, whose answer is one set of factors for all cases."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, Self

from reliability_dask.methods.calibration.family import ROUNDING
from reliability_dask.methods.form.report import FormCase
from reliability_dask.reporting.content.curves import varying_keys
from reliability_dask.reporting.content.estimates import reliability_table
from reliability_dask.reporting.content.phrases import interval_columns, reliability_columns
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import fixed, number, percent

_STAGES = {"Before": "_before", "Calibrated": "", f"Rounded to {ROUNDING:g}": "_rounded"}
_MOST_LABELS = 12  # along the plot's axis


class CalibrationCase(FormCase):
    @property
    def found(self) -> dict[str, Any]:
        return self.result.get("calibration") or {}

    def beta_at(self, stage: str) -> float | None:
        return self.found.get(f"beta{stage}") if stage else self.beta

    def factors_at(self, stage: str) -> dict[str, float]:
        return self.found[stage[1:]] if stage else self.result["design"] or {}

    @property
    def threshold(self) -> float | None:
        """Members lie on both sides of the target, and none is judged by it."""
        return None

    @property
    def meets_target(self) -> bool | None:
        """The fit puts members close to the target, so there is no verdict within the interval, however narrow."""
        lower, upper = self.sampling.get("lower"), self.sampling.get("upper")
        if self.target is None or lower is None or upper is None or lower <= NormalDist().cdf(-self.target) <= upper:
            return None
        return super().meets_target

    @property
    def needs_attention(self) -> bool:
        return self.failed

    def question(self) -> str:
        target = f"a β of {number(self.target, 5)}" if self.has_one_target else "their targets"
        return f"{self.failure} Which factors bring the members of the family closest to {target}?"

    def headline_text(self) -> str:
        return f"{_assigned(self.factors_at(''))} gives {super().headline_text()}"

    def tables(self, most: int | None) -> list[Table | None]:
        own = [reliability_table(self)] if self.sampling else super().tables(most)
        return [self.family_table([self]) if len(self.study.cases) == 1 else None, *own]

    @classmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        columns = [
            Column("Weight", [percent(case.found.get("weight")) for case in cases]),
            Column("β before", [fixed(case.beta_at("_before"), 2) for case in cases]),
            *reliability_columns(cases),
            *(Column(each.heading, each.cells, optional=True) for each in interval_columns(cases)),
            Column("β rounded", [fixed(case.beta_at("_rounded"), 2) for case in cases]),
        ]
        return [column for column in columns if column.is_filled]

    @classmethod
    def family_answer(cls, cases: Sequence[Self]) -> list[str]:
        if not all(case.found for case in cases):
            return []
        first, found = cases[0], cases[0].found
        said = [f"The calibrated factors are {_assigned(first.factors_at(''))}"]
        if found["misfit"] is not None:
            before = f", where it was {fixed(found['misfit_before'], 2)}" * (found["misfit_before"] is not None)
            said.append(f"β is {fixed(found['misfit'], 2)} from its target, as a weighted root mean square{before}.")
        said += [f"{name} is at its {side} bound." for name, side in found["at_bounds"].items()]
        if not first.sampling:
            said.append("This is to first order and unchecked: the true β, and so the factors, can be far off.")
        return said

    @classmethod
    def family_table(cls, cases: Sequence[Self]) -> Table | None:
        if not all(case.found for case in cases):
            return None
        first = cases[0]
        columns = [Column("", [*first.factors_at(""), "Least β", "Greatest β", "β from target, rms"], numeric=False)]
        for heading, stage in _STAGES.items():
            betas = [beta for case in cases if (beta := case.beta_at(stage)) is not None]
            figures = min(betas, default=None), max(betas, default=None), first.found[f"misfit{stage}"]
            factors = (number(value, 4) for value in first.factors_at(stage).values())
            columns.append(Column(heading, [*factors, *(fixed(each, 2) for each in figures)]))
        note = "β before, and its change by rounding, are the surrogate's." * bool(first.study.fingerprint)
        return table("Factors", columns, note)

    @classmethod
    def family_plots(cls, cases: Sequence[Self]) -> list[Any]:
        from reliability_dask.reporting.plots.canvas import BLUE, GREY, ORANGE, Canvas, Plot, label, legend_above

        if not all(case.found for case in cases):
            return []
        axes, keys = (figure := Canvas()).subplots(), varying_keys(cases)
        if len(keys) == 1:
            cases = sorted(cases, key=lambda case: case.entry.inputs[keys[0]])
        along = [case.entry.inputs[keys[0]] if len(keys) == 1 else place for place, case in enumerate(cases, 1)]
        styles = (GREY, "o", "none"), (BLUE, "o", BLUE), (ORANGE, "x", ORANGE)
        for (heading, stage), (colour, marker, face) in zip(_STAGES.items(), styles, strict=True):
            betas = [float("nan") if (beta := case.beta_at(stage)) is None else beta for case in cases]
            look: Any = {"color": colour, "markerfacecolor": face, "markersize": 4, "linewidth": 1}
            axes.plot(along, betas, marker + "-" * (len(keys) == 1), label=heading.lower(), **look)
        targets: Any = [case.target for case in cases]
        axes.plot(along, targets, "k--", drawstyle="steps-mid", linewidth=1, label="target")
        axes.set(xlabel=label(cases[0].with_unit(keys[0])) if len(keys) == 1 else "Case", ylabel="β")
        if len(keys) != 1 and len(cases) <= _MOST_LABELS:
            axes.set_xticks(along, [label(case.entry.label, 20) for case in cases], rotation=45, ha="right")
        legend_above(figure, axes)
        return [Plot("calibration", "β across the family, before and after the calibration.", figure)]


def _assigned(factors: dict[str, float]) -> str:
    return ", ".join(f"{name} = {number(value, 4)}" for name, value in factors.items())
