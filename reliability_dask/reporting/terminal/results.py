"""The result of a case or a sweep, as an engineer reads it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content import sweep, troubles
from reliability_dask.reporting.content.cost import by_purpose, cost
from reliability_dask.reporting.content.fragility import fragilities, fragility_table
from reliability_dask.reporting.content.question import reference_period
from reliability_dask.reporting.content.table import Remark
from reliability_dask.reporting.content.text import assignments, counted, log_lines, one_line
from reliability_dask.reporting.content.verdict import Verdict, case_verdict, sweep_verdict
from reliability_dask.reporting.content.verification import checks_table
from reliability_dask.reporting.content.view import CaseView, case_views
from reliability_dask.reporting.terminal.screen import Screen

_TONES = {"good": "bold green", "caution": "bold yellow", "bad": "bold red", "neutral": "bold"}
_LOG_LINES = 12
# What a brief display shows at most
_ROWS, _CASES, _REMARKS, _FAILED_RUNS = 20, 60, 10, 2


def print_results(snapshots: Sequence[Snapshot], stream: TextIO, *, complete: bool = False) -> None:
    """Write each study's results. Long tables are cut short, with a note, unless `complete`."""
    screen = Screen(stream)
    for number, snapshot in enumerate(snapshots):
        if number:
            screen.line()
        cases = case_views(snapshot)
        study = snapshot.study
        size = counted(len(study.variables), "variable")
        screen.paragraph(f"{one_line(study.name)}: {cases[0].title}, {size}", "bold")
        screen.paragraph(one_line(cases[0].question()))
        if period := reference_period(cases[0]):
            screen.paragraph(one_line(period), first="Reference period: ")
        if len(cases) == 1:
            _print_case(screen, snapshot, cases[0], complete)
        else:
            _print_sweep(screen, snapshot, cases, complete)
        screen.line()
        screen.paragraph(cost(cases), first="Cost: ")
        if len(purposes := by_purpose(cases)) > 1:
            screen.paragraph(", ".join(f"{purpose} {count:,}" for purpose, count in purposes.items()), first="      ")
    stream.flush()


def print_written(snapshots: Sequence[Snapshot], path: Path, stream: TextIO) -> None:
    """Say that a file was written, and whether there are gaps in it."""
    statuses = Counter(result["status"] for snapshot in snapshots for result in snapshot.results)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    Screen(stream).line(f"Wrote {one_line(str(path))}: {counted(statuses.total(), 'case')} ({counts})")


def _print_case(screen: Screen, snapshot: Snapshot, case: CaseView, complete: bool) -> None:
    if case.entry.inputs:
        screen.paragraph(f"Case {one_line(case.entry.label)}: {assignments(case.entry.inputs)}")
    _print_verdict(screen, case_verdict(case))
    _print_remarks(screen, "Warnings", "bold yellow", troubles.warnings([case]), complete)
    for table in case.tables(None if complete else _ROWS):
        if table and (
            table.title != "Reliability" or len(table.rows) > 1 or case.sampling
        ):  # else the verdict has said it
            screen.table(table)
    screen.table(checks_table(case))
    if complete:
        screen.table(case.appendix())
    _print_failed_runs(screen, snapshot, [case], complete)
    if (folder := case.result.get("folder")) and snapshot.path:
        screen.line()
        screen.line(f"The run at the design point: {one_line(str(snapshot.path / folder))}")


def _print_sweep(screen: Screen, snapshot: Snapshot, cases: list[CaseView], complete: bool) -> None:
    keys = [key for key in snapshot.study.swept if key not in snapshot.study.grid]  # the labels have the grid's
    if complete or len(cases) <= _CASES:
        screen.table(sweep.cases_table(cases, keys, "Cases"))
    else:
        ends = sweep.cases_table(cases[: _CASES // 4] + cases[-_CASES // 4 :], keys, "The first and last cases")
        note = f"`reliability-dask results` lists all {len(cases):,}, and writes them to a file with --output."
        screen.table(replace(ends, note=f"{ends.note} {note}".strip()))
    screen.table(type(cases[0]).family_table(cases))
    screen.table(fragility_table(fragilities(cases)))
    _print_remarks(screen, "Cases without a result", "bold red", troubles.reasons(cases), complete)
    _print_remarks(screen, "Warnings", "bold yellow", troubles.warnings(cases), complete)
    _print_failed_runs(screen, snapshot, cases, complete=False)
    _print_verdict(screen, sweep_verdict(cases))  # last, where a long table leaves the eye


def _print_verdict(screen: Screen, verdict: Verdict) -> None:
    screen.heading(one_line(verdict.headline), _TONES[verdict.tone])
    if verdict.ruling:
        screen.paragraph(verdict.ruling, _TONES[verdict.tone])
    for detail in verdict.details:
        screen.paragraph(detail)


def _print_remarks(screen: Screen, title: str, style: str, remarks: list[Remark], complete: bool) -> None:
    if not remarks:
        return
    screen.heading(title, style)
    shown = remarks if complete else remarks[:_REMARKS]
    for remark in shown:
        _print_remark(screen, remark)
    if len(shown) < len(remarks):
        screen.paragraph(f"`reliability-dask results` lists {len(remarks) - len(shown):,} more.", "dim", "  ")


def _print_remark(screen: Screen, remark: Remark) -> None:
    screen.paragraph("\n".join(filter(None, (remark.cases, remark.text))), first="  - ")


def _print_failed_runs(screen: Screen, snapshot: Snapshot, cases: list[CaseView], complete: bool) -> None:
    remarks = troubles.failed_runs(cases)[: None if complete else _FAILED_RUNS]
    if remarks:
        screen.heading("Failed runs")
    for remark in remarks:
        _print_remark(screen, remark)
        if remark.folder and snapshot.path:
            screen.line(f"    in {one_line(str(snapshot.path / remark.folder))}")
        for line in log_lines(remark.log, _LOG_LINES):
            screen.line(f"    │ {line}", "dim")
