"""What goes on the page, in order."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from reliability_dask.records.result import FailedRun
from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting.content import case as tables
from reliability_dask.reporting.content import sweep
from reliability_dask.reporting.content.fragility import fragilities, fragility_table
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import counted, duration, listed, log_lines, number, shortened
from reliability_dask.reporting.content.verdict import Verdict, case_verdict, sweep_verdict
from reliability_dask.reporting.content.view import METHODS, CaseView, case_views, governing

TABLE_BYTES = 5 * 2**20  # of the cases' table, which keeps the page under 10 MB
VECTOR_CASES = 400  # with more, plots are bitmaps
REMARKS, FAILED_RUNS, LOG_LINES, BRIEF_ROWS, PAIRS, SENSITIVITIES = 50, 10, 15, 20, 100, 40


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str


@dataclass(frozen=True)
class Section:
    title: str
    remarks: Sequence[str] = ()
    tables: Sequence[Table | None] = ()
    pictures: Sequence[Picture] = ()
    failed_runs: Sequence[tuple[str, str]] = ()  # what happened, and the end of its log
    facts: Sequence[tuple[str, str]] = ()
    is_warning: bool = False

    def __bool__(self) -> bool:
        return bool(self.remarks or any(self.tables) or self.pictures or self.failed_runs or self.facts)


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    description: str
    verdict: Verdict
    sections: list[Section] = field(default_factory=list)


def page_of(snapshot: Snapshot, *, brief: bool) -> Page:
    """A brief page, for a notebook, has the results alone."""
    study, cases = snapshot.study, case_views(snapshot)
    sizes = [METHODS.get(study.method, study.method), counted(len(study.variables), "variable")]
    if len(cases) == 1:
        sizes += [f"case {cases[0].entry.label}"] if cases[0].entry.inputs else []
        verdict, sections = case_verdict(cases[0]), _case_sections(snapshot, cases[0], brief)
    else:
        sizes.append(counted(len(cases), "case"))
        verdict, sections = sweep_verdict(cases), _sweep_sections(snapshot, cases, brief)
    return Page(study.name, ", ".join(sizes), study.description, verdict, [each for each in sections if each])


def _case_sections(snapshot: Snapshot, case: CaseView, brief: bool) -> list[Section]:
    warnings = Section("Warnings", case.result.get("warnings") or (), is_warning=True)
    results = Section("Results", tables=_result_tables(case, BRIEF_ROWS if brief else None))
    if brief:
        return [warnings, results]
    return [
        warnings,
        _inputs(case),
        results,
        Section("Plots", pictures=_pictures(snapshot)),
        Section("Verification", tables=[tables.checks_table(case)]),
        _failed_runs([("", run) for run in case.result.get("failed_runs") or ()]),
        _provenance(snapshot, [case]),
    ]


def _sweep_sections(snapshot: Snapshot, cases: list[CaseView], brief: bool) -> list[Section]:
    most = BRIEF_ROWS // 4 if brief else REMARKS
    troubles = [
        Section("Cases without a result", _remarks(sweep.reasons(cases), most), is_warning=True),
        Section("Warnings", _remarks(sweep.warnings(cases), most), is_warning=True),
    ]
    if brief:
        return [*troubles, Section("Cases", tables=[_cases_table(cases, BRIEF_ROWS)])]
    worst = governing(cases)
    details = [*_result_tables(worst, BRIEF_ROWS), tables.checks_table(worst)] if worst else []
    return [
        *troubles,
        Section("Plots", tables=[fragility_table(fragilities(cases))], pictures=_pictures(snapshot)),
        _inputs(worst or cases[0], of_sweep=True),
        Section(f"The governing case: {worst.entry.label if worst else ''}", tables=details),
        _failed_runs(sweep.failed_runs(cases)),
        _provenance(snapshot, cases),
        Section("All cases", tables=[_cases_table(cases, len(cases))]),
    ]


def _result_tables(case: CaseView, most: int | None) -> list[Table | None]:
    if not case.converged:
        return []
    return [
        tables.reliability_table(case),
        tables.design_points_table(case, most),
        tables.design_point_table(case, most),
        tables.partial_factor_table(case),
        tables.sensitivity_table(case, most or SENSITIVITIES),
    ]


def _cases_table(cases: list[CaseView], most: int) -> Table:
    whole = sweep.cases_table(cases[:most], title="")
    columns = [replace(column, cells=[shortened(cell, 60) for cell in column.cells]) for column in whole.columns]
    size = sum(
        len(cell.encode(errors="replace")) + 5 * sum(map(cell.count, "<>&'\"")) + 4 for c in columns for cell in c.cells
    )
    shown = min(len(columns[0].cells), len(columns[0].cells) * TABLE_BYTES // size)
    rest = f" The first {shown:,} of {len(cases):,} are shown; an export has them all." * (shown < len(cases))
    return Table("", [replace(column, cells=column.cells[:shown]) for column in columns], (whole.note + rest).strip())


def _remarks(remarks: Sequence[sweep.Remark], most: int) -> list[str]:
    shown = [f"{shortened(listed(each.labels, 5), 300)} — {each.text}" for each in remarks[:most]]
    return shown + [f"And {len(remarks) - most:,} more, which an export lists."] * (len(remarks) > most)


def _inputs(case: CaseView, *, of_sweep: bool = False) -> Section:
    study, values = case.study, case.values
    facts = [(f"Limit state {name}", shortened(text, 4000)) for name, text in study.limit_states.items()]
    if study.fingerprint:
        facts.insert(0, ("Model", study.model))
    if study.parameters:
        facts.append(("Parameters", ", ".join(f"{name} = {number(values[name], 8)}" for name in study.parameters)))
    if study.correlation:
        pairs = listed([f"{a}–{b} {number(value, 4)}" for a, b, value in study.correlation], PAIRS)
        facts.append((f"Correlation ({study.correlation_kind})", pairs))
    if study.settings:
        facts.append(("Analysis", ", ".join(f"{key} = {value}" for key, value in study.settings.items())))
    if of_sweep:
        facts.append(("Swept", f"{', '.join(study.swept)}. The values here are those of the case {case.entry.label}."))
    return Section("Inputs", facts=facts, tables=[tables.inputs_table(case.variables)])


def _pictures(snapshot: Snapshot) -> list[Picture]:
    from reliability_dask.reporting.plots import plots_of

    form, media = ("svg", "svg+xml") if len(snapshot.results) <= VECTOR_CASES else ("png", "png")
    return [
        Picture(f"data:image/{media};base64,{base64.b64encode(plot.figure.rendered(form)).decode()}", plot.caption)
        for plot in plots_of(snapshot)
    ]


def _failed_runs(runs: Sequence[tuple[str, FailedRun]]) -> Section:
    described = [
        (
            f"{label + ': ' if label else ''}{run['kind']}: {run['message']}"
            + f" (in {run['folder']})" * bool(run["folder"]),
            "\n".join(log_lines(run["log_tail"], LOG_LINES)),
        )
        for label, run in runs[-FAILED_RUNS:]
    ]
    return Section("The last failed runs", failed_runs=described)


def _provenance(snapshot: Snapshot, cases: list[CaseView]) -> Section:
    study, runs, seconds = snapshot.study, snapshot.runs, snapshot.timeline().seconds
    facts = [("Cost", tables.cost(cases))]
    if len(seconds):
        hours = seconds.sum() * max((run.cores for run in runs), default=1) / 3600
        facts.append(
            ("Model time", f"{duration(seconds.mean())} a run, {number(hours, 2)} core-hours in the whole store")
        )
    facts.append(("Fingerprint", study.fingerprint or "None: the limit state is an expression."))
    if runs:
        started = datetime.fromtimestamp(runs[0].started, UTC)
        facts.append(("Run", f"{counted(len(runs), 'start')}, the first on {started:%Y-%m-%d at %H:%M} UTC"))
        versions = dict.fromkeys(", ".join(f"{name} {each}" for name, each in run.versions.items()) for run in runs)
        facts += [("Versions", each) for each in versions]
    parts = study.fingerprint_parts
    covered = [Column("Part", list(parts), numeric=False), Column("Hash", list(parts.values()), numeric=False)]
    return Section(
        "Cost and provenance", facts=facts, tables=[Table("What the fingerprint covers", covered) if parts else None]
    )
