"""The tables of a sweep."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from reliability_dask.records.result import FailedRun
from reliability_dask.reporting.content.case import by_importance
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import GAP, fixed, number, probability
from reliability_dask.reporting.content.view import CaseView, answer, answer_name


@dataclass(frozen=True)
class Remark:
    """A message, and the cases that it is true of."""

    text: str
    labels: list[str]


def cases_table(cases: Sequence[CaseView], title: str = "Cases") -> Table:
    """A row for each case. Columns of methods that were not run are left out."""
    study, results = cases[0].study, [case.result for case in cases]
    columns = [Column("Case", [case.entry.label for case in cases], numeric=False)]
    columns += [Column(key, [number(case.entry.inputs.get(key), 8) for case in cases]) for key in study.swept]
    columns.append(Column("Status", [result["status"] for result in results], numeric=False))
    if study.method in ("inverse-form", "design"):
        columns.append(Column(answer_name(list(cases)), [number(answer(case)) for case in cases]))
    columns += [
        Column("β", [fixed(case.beta) for case in cases]),
        Column("P_f", [probability(case.failure_probability) for case in cases]),
    ]
    sorm = [((result.get("sorm") or {}).get("tvedt") or {}).get("beta") for result in results]  # type: ignore[call-overload]
    extras = [
        Column("β nearest", [fixed(result.get("beta") if result.get("system") else None) for result in results]),
        Column("β Tvedt", [fixed(beta) for beta in sorm]),
        Column("P_f sampled", [_sampled(case) for case in cases]),
        Column("Target", [_target(case) for case in cases], numeric=False),
        Column("Leading", [_leading(case) for case in cases], numeric=False),
        Column("Warnings", [str(len(result.get("warnings") or ()) or "") for result in results]),
    ]
    columns += [column for column in extras if any(cell not in ("", GAP) for cell in column.cells)]
    columns.append(Column("Evaluations", [f"{result.get('evaluations') or 0:,}" for result in results]))
    notes = []
    if any(result.get("system") for result in results):
        notes.append("β and P_f are over all design points.")
    if any(not (result.get("sampling") or {}).get("trusted", True) for result in results):
        notes.append("A sampled value in brackets is not to be trusted.")
    return Table(title, columns, " ".join(notes))


def _sampled(case: CaseView) -> str:
    sampling = case.result.get("sampling") or {}
    shown = probability(sampling.get("failure_probability"))
    return shown if sampling.get("trusted", True) else f"({shown})"


def _target(case: CaseView) -> str:
    if case.meets_target is None or case.study.method == "design":
        return ""
    return "met" if case.meets_target else "missed"


def _leading(case: CaseView) -> str:
    importance = case.result.get("importance_factors")
    if not case.converged or not importance:
        return ""
    name = by_importance(case.result)[0]
    return f"{name} {importance[name]:.0%}"


def reasons(cases: Sequence[CaseView]) -> list[Remark]:
    """Why cases have no result, the most common reason first."""
    ended = [case for case in cases if case.result["status"] not in ("converged", "pending")]
    return _grouped([(f"{case.result['status']}: {case.result.get('message', '')}", case) for case in ended])


def warnings(cases: Sequence[CaseView]) -> list[Remark]:
    return _grouped([(warning, case) for case in cases for warning in case.result.get("warnings") or ()])


def _grouped(said: list[tuple[str, CaseView]]) -> list[Remark]:
    labels = defaultdict(list)
    for text, case in said:
        labels[text].append(case.entry.label)
    return sorted((Remark(text, names) for text, names in labels.items()), key=lambda remark: -len(remark.labels))


def failed_runs(cases: Sequence[CaseView]) -> list[tuple[str, FailedRun]]:
    """The last failed run of each case that has one, by its label. Cases that the model ended come last."""
    troubled = [case for case in cases if case.result.get("failed_runs")]
    troubled.sort(key=lambda case: case.result["status"] == "model-failed")
    return [(case.entry.label, case.result["failed_runs"][-1]) for case in troubled]
