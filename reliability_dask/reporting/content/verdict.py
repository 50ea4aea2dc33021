"""What a case or a sweep comes to, in a sentence or two."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal, TypeAlias

from reliability_dask.records.findings.result import Status
from reliability_dask.reporting.content import troubles
from reliability_dask.reporting.content.design_point import searched_at
from reliability_dask.reporting.content.estimates import interval_sentence, sampling_sentence
from reliability_dask.reporting.content.text import counted, fixed, listed, number, sentences, shortened
from reliability_dask.reporting.content.view import CaseView, governing

Tone: TypeAlias = Literal["good", "neutral", "caution", "bad"]  # only a target that is met is good

_NO_RESULT: dict[Status, str] = {
    "pending": "No result yet",
    "limit-reached": "No result: a limit was reached",
    "stalled": "No result: the search stalled",
    "no-failure-found": "No result: no failure was found",
    "no-safe-point-found": "No result: every run fails the limit state",
    "model-failed": "No result: the model failed",
    "target-unreachable": "No result: the target cannot be reached",
    "evidence-impossible": "No result: the model makes the evidence impossible",
}


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    headline: str
    details: list[str]
    ruling: str = ""  # on the target


def case_verdict(case: CaseView) -> Verdict:
    result = case.result
    if not case.converged and not case.is_estimate_alone:
        tone: Tone = "neutral" if result["status"] == "pending" else "bad"
        return Verdict(tone, _NO_RESULT[result["status"]], [said for said in _without_answer(case) if said])
    warnings = troubles.warnings([case])
    doubts = [*case.doubts(), *_inconclusive(case)]
    details = [*case.explanation(), *doubts]
    if warnings:
        details.append(f"Read the {'warning' if len(warnings) == 1 else 'warnings'} before relying on it.")
    if case.meets_target is False:
        tone = "bad"
    elif warnings or doubts or (case.meets_target is None and case.threshold is not None):
        tone = "caution"
    else:
        tone = "good" if case.meets_target else "neutral"
    return Verdict(tone, case.headline_text(), details, case.ruling())


def _inconclusive(case: CaseView) -> list[str]:
    names = [check["name"] for check in case.result.get("checks") or () if check.get("outcome") == "inconclusive"]
    if not names:
        return []
    return [f"{'A check was' if len(names) == 1 else f'{len(names)} checks were'} inconclusive: {listed(names, 4)}."]


def _without_answer(case: CaseView) -> list[str]:
    """Why there is none, and what is known all the same."""
    said = [case.result.get("message", "")]
    if case.unchecked_beta is not None:
        said.append(f"So far β ≈ {fixed(case.unchecked_beta, 3)}, which is unchecked and not a result.")
    if point := case.result.get("best_point"):
        value = searched_at(point)
        there = "collapses" if value is None else f"has {case.searched_name} = {number(value, 4)}"
        said.append(
            f"The best point so far, which is not a result, lies at ‖u‖ = {abs(point['beta']):.2f} and {there}."
        )
    if case.sampling and case.is_sampling_trusted:
        said.append(sampling_sentence(case) or interval_sentence(case.sampling))
    return said


def sweep_verdict(cases: list[CaseView]) -> Verdict:
    statuses = Counter(case.result["status"] for case in cases if not case.is_estimate_alone)
    converged = statuses.pop("converged", 0)
    headline = f"{converged:,} of {counted(len(cases), 'case')} converged"
    pending = statuses.pop("pending", 0)
    details = [f"The study is not finished: {pending:,} pending, so these results are partial."] if pending else []
    if statuses:
        details.append("No result: " + ", ".join(f"{count:,} {status}" for status, count in statuses.items()) + ".")
    if alone := sum(case.is_estimate_alone for case in cases):
        details.append(f"In {counted(alone, 'case')} more, sampling has the answer, though no design point was found.")
    answer = type(cases[0]).family_answer(cases)
    details += _range(cases) if answer else [*_governing(cases), *_range(cases)]
    if answer:
        headline, details = answer[0], [*answer[1:], *details]
    judged = [case.meets_target for case in cases if case.meets_target is not None and not answer]
    ruling = [f"The target is met in {counted(sum(judged), 'case')} and missed in {judged.count(False):,}."] * bool(
        judged
    )
    if undecided := sum(
        case.answer is not None and case.threshold is not None and case.meets_target is None for case in cases
    ):
        ruling.append(f"There is no verdict on the target in {counted(undecided, 'case')}.")
    if warned := sum(bool(case.result.get("warnings")) or case.is_estimate_alone for case in cases):
        details.append(f"There are warnings on {counted(warned, 'case')}.")
    if unsure := sum(bool(_inconclusive(case)) for case in cases):
        details.append(f"A check was inconclusive in {counted(unsure, 'case')}.")
    tone: Tone = "good" if judged and not pending else "neutral"
    if statuses or warned or unsure or undecided or False in judged:
        tone = "bad" if statuses else "caution"
    return Verdict(tone, headline, details, sentences(*ruling))


def _governing(cases: list[CaseView]) -> list[str]:
    if (worst := governing(cases)) is None:
        return []
    said = f"The governing case is {shortened(worst.entry.label, 80)}. {worst.headline_text()}."
    return [sentences(said, *worst.beside_the_answer())]


def _range(cases: list[CaseView]) -> list[str]:
    answered = sorted((case for case in cases if case.answer is not None), key=lambda case: case.answer or 0.0)
    if len(answered) < 2:
        return []
    least, most = (
        f"{case.answer_text} (case {shortened(case.entry.label, 80)})" for case in (answered[0], answered[-1])
    )
    return [f"{cases[0].answer_name} runs from {least} to {most}."]
