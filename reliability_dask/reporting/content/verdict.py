"""What a case or a sweep comes to, in a sentence or two."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

from reliability_dask.records.result import Status
from reliability_dask.reporting.content.estimates import SORM_FORMULAS, estimates
from reliability_dask.reporting.content.text import assignments, counted, fixed, number, probability, shortened
from reliability_dask.reporting.content.view import CaseView, answer, answer_name

_NO_RESULT: dict[Status, str] = {
    "pending": "No result yet",
    "limit-reached": "No result: a limit was reached",
    "stalled": "No result: the search stalled",
    "no-failure-found": "No result: no failure was found",
    "model-failed": "No result: the model failed",
    "target-unreachable": "No result: the target cannot be reached",
}
_BETA_TOLERANCE = 1e-3  # a search's default, so a sized member that is this close is on target


@dataclass(frozen=True)
class Verdict:
    tone: Literal["good", "caution", "bad", "neutral"]  # only a target that is met is good
    headline: str
    details: list[str]


def case_verdict(case: CaseView) -> Verdict:
    result = case.result
    if not case.converged:
        details = [result["message"]] if result.get("message") else []
        if result["status"] == "pending" and case.beta_so_far is not None:
            details.append(f"The search stands at β ≈ {fixed(case.beta_so_far, 2)}, which is not a result.")
        return Verdict("neutral" if result["status"] == "pending" else "bad", _NO_RESULT[result["status"]], details)
    warnings = result.get("warnings") or []
    dissent = _dissent(case)
    details = [_basis(case), *_refinements(case), *_against_target(case), *dissent]
    if warnings:
        details.append(f"Read the {'warning' if len(warnings) == 1 else 'warnings'} before relying on it.")
    if case.meets_target is False:
        return Verdict("bad", _headline(case), details)
    if warnings or dissent:
        return Verdict("caution", _headline(case), details)
    return Verdict("good" if case.meets_target else "neutral", _headline(case), details)


def _headline(case: CaseView) -> str:
    result = case.result
    if case.study.method == "inverse-form":
        return f"g = {number(result.get('g'))} at β = {number(case.target, 5)}"
    if design := result.get("design"):
        return f"{assignments(design)} gives β = {fixed(case.beta)}"
    return f"β = {fixed(case.beta)}, P_f = {probability(case.failure_probability)}"


def _basis(case: CaseView) -> str:
    system = case.result.get("system")
    if not system or case.study.method == "inverse-form":
        return "The search converged; this is the first-order result."
    said = f"The search converged; this is the {system.get('order', 'first')}-order result"
    if not case.is_system:
        return f"{said} over {counted(len(case.result.get('design_points') or ()), 'design point')}."
    governs = f", in which {system['governing']} governs" if system.get("governing") else ""
    return f"{said} for the {system.get('kind', 'series')} system{governs}."


def _refinements(case: CaseView) -> list[str]:
    """The more exact methods, which the headline leaves out."""
    said = []
    formulas = [case.second_order.get(key) or {} for key in SORM_FORMULAS]
    betas = sorted(formula["beta"] for formula in formulas if formula.get("beta") is not None)
    if betas and not case.result.get("system"):
        said.append(f"SORM gives β = {' to '.join(dict.fromkeys(fixed(betas[end], 3) for end in (0, -1)))}.")
    sampling = case.result.get("sampling") or {}
    if sampling.get("trusted", True) and sampling.get("beta") is not None:
        chance, cov = probability(sampling.get("failure_probability")), number(sampling.get("cov"), 2)
        said.append(f"Sampling gives β = {fixed(sampling['beta'], 3)}, P_f = {chance}, with a cov of {cov}.")
    return said


def _against_target(case: CaseView) -> list[str]:
    if case.meets_target is None:
        return []
    said = f"The target β = {number(case.target, 5)} is {'met' if case.meets_target else 'not met'}"
    if case.study.method == "inverse-form":
        return [f"{said}, since g {'> 0' if case.meets_target else '≤ 0'} there."]
    return [f"{said}."]


def _dissent(case: CaseView) -> list[str]:
    """Says so where a more exact method puts the case on the other side of its target."""
    if case.meets_target is None or case.target is None or case.study.method == "inverse-form":
        return []
    side = 1 if case.meets_target else -1
    others = [
        f"{other.method} (β = {fixed(other.beta, 3)})"
        for other in estimates(case)[1:]
        if other.trusted and other.beta is not None and side * (case.target - other.beta) > _BETA_TOLERANCE
    ]
    return [f"It is {'not met' if case.meets_target else 'met'} by {'; '.join(others)}."] if others else []


def sweep_verdict(cases: list[CaseView]) -> Verdict:
    statuses = Counter(case.result["status"] for case in cases)
    converged = statuses.pop("converged", 0)
    headline = f"{converged:,} of {counted(len(cases), 'case')} converged"
    pending = statuses.pop("pending", 0)
    details = [f"The study is not finished: {pending:,} pending, so these results are partial."] if pending else []
    if statuses:
        details.append("No result: " + ", ".join(f"{count:,} {status}" for status, count in statuses.items()) + ".")
    details += _range(cases)
    judged = [case.meets_target for case in cases if case.meets_target is not None]
    if judged and cases[0].study.method != "design":
        details.append(f"The target is met in {counted(sum(judged), 'case')} and missed in {judged.count(False):,}.")
    if warned := sum(bool(case.result.get("warnings")) for case in cases):
        details.append(f"There are warnings on {counted(warned, 'case')}.")
    if statuses:
        return Verdict("bad", headline, details)
    if warned or False in judged:
        return Verdict("caution", headline, details)
    return Verdict("good" if judged and not pending else "neutral", headline, details)


def _range(cases: list[CaseView]) -> list[str]:
    answered = sorted((value, case.entry.label) for case in cases if (value := answer(case)) is not None)
    if len(answered) < 2:
        return []
    name = answer_name(cases)
    show = fixed if name == "β" else number
    least, most = (f"{show(value)} (case {shortened(label, 80)})" for value, label in (answered[0], answered[-1]))
    return [f"{name} runs from {least} to {most}."]
