"""The sentences, tables and columns that several methods' views are made of."""

from collections.abc import Sequence

from reliability_dask.reporting.content import design_point
from reliability_dask.reporting.content.estimates import SORM_FORMULAS, reliability_table, sampling_sentence
from reliability_dask.reporting.content.outputs import outputs_table
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import counted, fixed, number, probability
from reliability_dask.reporting.content.variables import field_values_table
from reliability_dask.reporting.content.view import BETA_DECIMALS, CaseView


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
    """What governs, and what the runs without a value stood for, and how exact β is where that costs it digits."""
    said = []
    if case.piece:
        said.append(f"The piece {case.piece} governs.")
    if collapsed := case.result.get("collapsed_evaluations"):
        said.append(f"The structure collapsed in {counted(collapsed, 'run')}, which counts as failure.")
    if case.beta_decimals < BETA_DECIMALS:
        said.append(f"β is known to about ±{number(case.result.get('beta_error'), 1)}.")
    return said


def reliability_columns(cases: Sequence[CaseView]) -> list[Column]:
    return [
        Column("β", [case.beta_text(case.beta) for case in cases]),
        Column("P_f", [probability(case.failure_probability) for case in cases]),
    ]


def interval_columns(cases: Sequence[CaseView]) -> list[Column]:
    """Of a sampled P_f."""
    return [
        Column("95% from", [probability(case.sampling.get("lower")) for case in cases]),
        Column("to", [probability(case.sampling.get("upper")) for case in cases]),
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


def refinements(case: CaseView) -> list[str]:
    """The more exact methods, which the headline leaves out."""
    said = []
    formulas = [case.second_order.get(key) or {} for key in SORM_FORMULAS]
    betas = sorted(formula["beta"] for formula in formulas if formula.get("beta") is not None)
    if betas and not case.result.get("system"):
        said.append(f"SORM gives β = {' to '.join(dict.fromkeys(fixed(betas[end], 3) for end in (0, -1)))}.")
    return [*said, *filter(None, [sampling_sentence(case)])]


def _sampled(case: CaseView) -> str:
    if case.basis == "sampling" and case.is_sampling_trusted:  # then it is the headline itself
        return ""
    shown = probability(case.sampling.get("failure_probability"))
    return shown if case.is_sampling_trusted else f"({shown})"
