"""The sentences, tables and columns that several methods' views are made of."""

import re
from collections.abc import Sequence

from reliability_dask.records.methods.sampling import is_undecided
from reliability_dask.reporting.content import design_point
from reliability_dask.reporting.content.estimates import (
    SORM_FORMULAS,
    interval_sentence,
    reliability_table,
)
from reliability_dask.reporting.content.outputs import outputs_table
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import counted, fixed, number, probability
from reliability_dask.reporting.content.variables import field_values_table
from reliability_dask.reporting.content.view import BETA_DECIMALS, SAMPLED_DECIMALS, CaseView

_WAYS = {
    "surrogate": "a surrogate that real runs correct",
    "importance": "importance sampling",
    "line": "line sampling",
}
_OF_FORM = "Here β is FORM's."
_AGREEMENT = 1.25  # a ratio of probabilities nearer 1 than this is given as a percentage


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
        design_point.sensitivity_table(case, most, of_sensitivities or _OF_FORM * (case.basis == "sampling")),
    ]


def qualifications(case: CaseView) -> list[str]:
    """What governs, and what the runs without a value stood for, and how exact β is where that costs it digits."""
    said = []
    if case.piece and case.piece not in case.study.limit_states.values():  # as for the two signs of an abs
        is_element = re.fullmatch(r"\w*\[\d+\]", case.piece)
        said.append(f"The {'element' if is_element else 'piece'} {case.piece} governs.")
    if collapsed := case.result.get("collapsed_evaluations"):
        said.append(f"The structure collapsed in {counted(collapsed, 'run')}, which counts as failure.")
    if case.beta_decimals < BETA_DECIMALS:
        said.append(f"β is known to about ±{number(case.result.get('beta_error'), 1)}.")
    return said


def reliability_columns(cases: Sequence[CaseView]) -> list[Column]:
    return [
        Column("β", [case.headline_beta_text for case in cases]),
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
        Column("β FORM", [case.beta_text(case.result.get("beta") if case.basis != "form" else None) for case in cases]),
        Column(
            "P_f over FORM's", [number(case.form["ratio"] if case.form else None, 3) for case in cases], optional=True
        ),
        Column("β Tvedt", [fixed(case.second_order.get("tvedt", {}).get("beta")) for case in cases]),
        Column("P_f sampled", [_sampled(case) for case in cases]),
    ]
    return [column for column in columns if column.is_filled]


def true_probability(case: CaseView) -> list[str]:
    """For a headline that was sampled."""
    if not case.sampling.get("corrected", True):
        return ["This is the surrogate's probability, uncorrected by any run.", *filter(None, [_against_form(case)])]
    way = _WAYS.get(case.sampling.get("method", ""), "sampling")
    how = f"The answer is the probability itself, by {way}, and β is its generalised index."
    reason = case.study.fingerprint and case.sampling.get("no_surrogate")  # an expression needs none
    return [*beside_the_estimate(case), how, *([f"No surrogate was used: {reason}."] if reason else [])]


def beside_the_estimate(case: CaseView) -> list[str]:
    """Its interval, and FORM."""
    beside = (interval_sentence(case.sampling), _against_form(case)) if case.basis == "sampling" else ()
    return [said for said in beside if said]


def _against_form(case: CaseView) -> str:
    sampled = case.sampling
    if not (form := case.form) or not form["ratio"]:
        return ""
    ratio, side = (form["ratio"], "low") if form["ratio"] >= 1 else (1 / form["ratio"], "high")
    if (sampled.get("lower") or 1.0) <= form["failure_probability"] <= (sampled.get("upper") or 0.0):
        judged = f"lies within the interval: the ratio is {number(form['ratio'], 3)}"
    elif ratio > _AGREEMENT:
        judged = f"is too {side} by a factor of {number(ratio, 3)}"
    else:
        judged = f"is too {side} by {number(100 * abs(1 / form['ratio'] - 1), 2)}%"
    if form["source"] == "surrogate":
        return f"FORM, on the surrogate, gives β = {fixed(form['beta'], SAMPLED_DECIMALS)}, whose P_f {judged}."
    return f"FORM gives β = {case.beta_text(form['beta'])}, whose P_f {judged}."


def why_unchecked(case: CaseView) -> str:
    if case.sampling:
        return "The sampling that was to check it is not to be trusted."
    if case.study.search != "auto":
        return 'A textbook search leaves it unchecked, and it can be far off: search = "auto" checks it.'
    if case.study.settings.get("verify") == "false":
        return "With verify = false it is unchecked, and it can be far off."
    return "It was never checked against the true probability. The same run command adds the check."


def sampling_doubts(case: CaseView) -> list[str]:
    is_precise = case.sampling.get("cov_reached", True) or not case.sampling.get("corrected", True)
    doubts = [] if is_precise else ["The cov that was asked for was not reached."]
    return doubts if case.is_sampling_trusted else [*doubts, "The estimate is not to be trusted."]


def against_target(case: CaseView) -> list[str]:
    if case.target is None:
        return []
    target = f"target β = {number(case.target, 5)}"
    is_inside = case.basis == "sampling" and is_undecided(case.sampling | {"cov": None}, case.target)
    if case.meets_target is not None:
        close = " It is close: the target lies within the interval." * is_inside
        return [f"The {target} is {'met' if case.meets_target else 'not met'}.{close}"]
    if is_inside and case.is_sampling_trusted:
        mend = "Mend the runs that crash, or raise" if case.sampling.get("crashed") else "Raise"
        remedy = f" {mend} analysis.sampling.max_evaluations to decide." * is_undecided(case.sampling, case.target)
        return [f"There is no verdict on the {target}, which lies within the interval.{remedy}"]
    return [f"There is no verdict on the {target}, since that takes a sampled probability that can be trusted."]


def second_order(case: CaseView) -> list[str]:
    formulas = [case.second_order.get(key) or {} for key in SORM_FORMULAS]
    betas = sorted(formula["beta"] for formula in formulas if formula.get("beta") is not None)
    if not betas or case.result.get("system"):
        return []
    return [f"SORM gives β = {' to '.join(dict.fromkeys(fixed(betas[end], 3) for end in (0, -1)))}."]


def _sampled(case: CaseView) -> str:
    if case.basis == "sampling" and case.is_sampling_trusted:  # then it is the headline itself
        return ""
    shown = probability(case.sampling.get("failure_probability"))
    return shown if case.is_sampling_trusted else f"({shown})"
