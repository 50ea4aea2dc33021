"""What a case or a sweep comes to, in a sentence or two."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

from reliability_dask.records.result import Status
from reliability_dask.reporting.content.text import counted, fixed, number, shortened
from reliability_dask.reporting.content.view import CaseView

_NO_RESULT: dict[Status, str] = {
    "pending": "No result yet",
    "limit-reached": "No result: a limit was reached",
    "stalled": "No result: the search stalled",
    "no-failure-found": "No result: no failure was found",
    "model-failed": "No result: the model failed",
    "target-unreachable": "No result: the target cannot be reached",
}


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
    doubts = case.doubts()
    details = [*case.explanation(), *doubts]
    if warnings:
        details.append(f"Read the {'warning' if len(warnings) == 1 else 'warnings'} before relying on it.")
    if case.meets_target is False:
        return Verdict("bad", case.headline_text(), details)
    if warnings or doubts:
        return Verdict("caution", case.headline_text(), details)
    return Verdict("good" if case.meets_target else "neutral", case.headline_text(), details)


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
    if judged and cases[0].threshold is not None:
        details.append(f"The target is met in {counted(sum(judged), 'case')} and missed in {judged.count(False):,}.")
    if warned := sum(bool(case.result.get("warnings")) for case in cases):
        details.append(f"There are warnings on {counted(warned, 'case')}.")
    if statuses:
        return Verdict("bad", headline, details)
    if warned or False in judged:
        return Verdict("caution", headline, details)
    return Verdict("good" if judged and not pending else "neutral", headline, details)


def _range(cases: list[CaseView]) -> list[str]:
    answered = sorted((value, case.entry.label) for case in cases if (value := case.answer) is not None)
    if len(answered) < 2:
        return []
    name = cases[0].answer_name
    show = fixed if name == "β" else number
    least, most = (f"{show(value)} (case {shortened(label, 80)})" for value, label in (answered[0], answered[-1]))
    return [f"{name} runs from {least} to {most}."]
