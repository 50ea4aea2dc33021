"""FORM and SORM, whose answer is β."""

from collections.abc import Sequence
from typing import Self

from reliability_dask.reporting.content import design_point
from reliability_dask.reporting.content.estimates import SORM_FORMULAS, estimates, reliability_table, sampling_sentence
from reliability_dask.reporting.content.outputs import outputs_table
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import counted, fixed, number, probability
from reliability_dask.reporting.content.variables import field_values_table
from reliability_dask.reporting.content.view import BETA_DECIMALS, CaseView

_BETA_TOLERANCE = 1e-3  # a search's default, so an estimate that is this close is on target


class FormCase(CaseView):
    title = "FORM"

    @property
    def answer_name(self) -> str:
        return "β"

    @property
    def answer(self) -> float | None:
        return self.beta

    @property
    def threshold(self) -> float | None:
        return self.target

    def headline_text(self) -> str:
        return f"β = {self.beta_text(self.beta)}, P_f = {probability(self.failure_probability)}"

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


def search_tables(case: CaseView, most: int | None, of_sensitivities: str = "") -> list[Table | None]:
    """What any search for a design point has to show."""
    if not case.converged:
        return [reliability_table(case), design_point.best_point_table(case, most)]
    return [
        reliability_table(case),
        design_point.design_points_table(case, most),
        design_point.pieces_table(case, most),
        design_point.design_point_table(case, most),
        field_values_table(case),
        outputs_table(case, most),
        design_point.partial_factor_table(case),
        design_point.sensitivity_table(case, most, of_sensitivities),
    ]


def qualifications(case: CaseView) -> list[str]:
    """What governs, and how exact β is where that costs it digits."""
    said = []
    if case.piece:
        said.append(f"{case.piece} governs.")
    if case.beta_decimals < BETA_DECIMALS:
        said.append(f"β is known to about ±{number(case.result.get('beta_error'), 1)}.")
    return said


def reliability_columns(cases: Sequence[CaseView]) -> list[Column]:
    return [
        Column("β", [case.beta_text(case.beta) for case in cases]),
        Column("P_f", [probability(case.failure_probability) for case in cases]),
    ]


def refinement_columns(cases: Sequence[CaseView]) -> list[Column]:
    """The estimates that stand beside the headline, where any case has them."""
    columns = [
        Column(
            "β nearest", [case.beta_text(case.result["beta"] if case.basis == "system" else None) for case in cases]
        ),
        Column("β Tvedt", [fixed(case.second_order.get("tvedt", {}).get("beta")) for case in cases]),
        Column("P_f sampled", [_sampled(case) for case in cases]),
    ]
    return [column for column in columns if column.is_filled]


def against_target(case: CaseView) -> list[str]:
    if case.meets_target is None:
        return []
    return [f"The target β = {number(case.target, 5)} is {'met' if case.meets_target else 'not met'}."]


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


def refinements(case: CaseView) -> list[str]:
    """The more exact methods, which the headline leaves out."""
    said = []
    formulas = [case.second_order.get(key) or {} for key in SORM_FORMULAS]
    betas = sorted(formula["beta"] for formula in formulas if formula.get("beta") is not None)
    if betas and not case.result.get("system"):
        said.append(f"SORM gives β = {' to '.join(dict.fromkeys(fixed(betas[end], 3) for end in (0, -1)))}.")
    return [*said, *filter(None, [sampling_sentence(case)])]


def _sampled(case: CaseView) -> str:
    shown = probability(case.sampling.get("failure_probability"))
    return shown if case.is_sampling_trusted else f"({shown})"
