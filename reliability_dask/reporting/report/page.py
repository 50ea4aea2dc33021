"""What goes on the page, in order."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import PurePath

from reliability_dask.records.stored import Snapshot, StudyRecord
from reliability_dask.reporting.content import case as tables
from reliability_dask.reporting.content import sweep, troubles
from reliability_dask.reporting.content.curves import varying_keys
from reliability_dask.reporting.content.fragility import fragilities, fragility_table
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import assignments, counted, duration, listed, log_lines, number, shortened
from reliability_dask.reporting.content.verdict import Verdict, case_verdict, sweep_verdict
from reliability_dask.reporting.content.view import METHODS, CaseView, case_views, governing

TABLE_BYTES = 5 * 2**20  # of the cases' table, which keeps the page under 10 MB
VECTOR_CASES = 400  # with more, plots are bitmaps
REMARKS, FAILED_RUNS, LOG_LINES, BRIEF_ROWS, PAIRS, SENSITIVITIES, KEYS = 50, 10, 15, 20, 100, 40, 12


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str


@dataclass(frozen=True)
class Section:
    title: str
    remarks: Sequence[troubles.Remark] = ()
    tables: Sequence[Table | None] = ()
    pictures: Sequence[Picture] = ()
    facts: Sequence[tuple[str, str]] = ()
    is_warning: bool = False

    def __bool__(self) -> bool:
        return bool(self.remarks or any(self.tables) or self.pictures or self.facts)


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
    warnings = Section("Warnings", _remarks(troubles.warnings([case]), REMARKS), is_warning=True)
    failed_runs = _failed_runs([case], brief)
    first = [warnings, failed_runs] if case.failed else [warnings]  # then the log is what the reader needs
    if brief:
        return [*first, Section("Results", tables=tables.result_tables(case, BRIEF_ROWS, BRIEF_ROWS))]
    iterations = tables.iterations_table(case, snapshot.iterations(case.entry.id))
    return [
        *first,
        _inputs([case], case),
        Section("Results", tables=tables.result_tables(case, None, SENSITIVITIES)),
        Section("Plots", pictures=_pictures(snapshot)),
        Section("Verification", tables=[tables.checks_table(case), iterations]),
        *([] if case.failed else [failed_runs]),
        _provenance(snapshot, [case]),
    ]


def _sweep_sections(snapshot: Snapshot, cases: list[CaseView], brief: bool) -> list[Section]:
    most = BRIEF_ROWS // 4 if brief else REMARKS
    first = [
        Section("Cases without a result", _remarks(troubles.reasons(cases), most), is_warning=True),
        Section("Warnings", _remarks(troubles.warnings(cases), most), is_warning=True),
        Section("Fragility", tables=[fragility_table(fragilities(cases))]),
    ]
    if brief:
        return [*first, Section("Cases", tables=[_cases_table(cases, BRIEF_ROWS)])]
    worst = governing(cases)
    details = [*tables.result_tables(worst, BRIEF_ROWS, BRIEF_ROWS), tables.checks_table(worst)] if worst else []
    return [
        *first,
        Section("Plots", pictures=_pictures(snapshot)),
        _inputs(cases, worst or cases[0]),
        Section(f"The governing case: {worst.entry.label if worst else ''}", tables=details),
        _failed_runs(cases, brief),
        _provenance(snapshot, cases),
        Section("All cases", tables=[_cases_table(cases, len(cases))]),
    ]


def _cases_table(cases: list[CaseView], most: int) -> Table:
    whole = sweep.cases_table(cases[:most], varying_keys(cases)[:KEYS])
    columns = [replace(column, cells=[shortened(cell, 60) for cell in column.cells]) for column in whole.columns]
    if cases[0].study.table is None and len(cases[0].entry.label) > 28:  # a grid's labels only repeat its keys
        del columns[0]
    size = sum(len(html.escape(cell).encode(errors="replace")) + len("<td>") for c in columns for cell in c.cells)
    shown = min(len(columns[0].cells), len(columns[0].cells) * TABLE_BYTES // size)
    rest = f" The first {shown:,} of {len(cases):,} are shown; an export has them all." * (shown < len(cases))
    columns = [replace(column, cells=column.cells[:shown]) for column in columns]
    return replace(whole, columns=columns, note=(whole.note + rest).strip())


def _remarks(remarks: Sequence[troubles.Remark], most: int) -> list[troubles.Remark]:
    shown = [replace(each, log="\n".join(log_lines(each.log, LOG_LINES))) for each in remarks[:most]]
    return shown + [troubles.Remark(f"And {len(remarks) - most:,} more.")] * (len(remarks) > most)


def _failed_runs(cases: list[CaseView], brief: bool) -> Section:
    return Section("Failed runs", _remarks(troubles.failed_runs(cases), 1 if brief else FAILED_RUNS))


def _inputs(cases: list[CaseView], case: CaseView) -> Section:
    """With the values of `case`."""
    study, values = case.study, case.values
    facts = [(f"Limit state {name}", shortened(text, 4000)) for name, text in study.limit_states.items()]
    if study.fingerprint:
        facts.insert(0, ("Model", study.model))
    if len(cases) > 1:
        facts += _swept(study, cases)
        facts.append(("Values below", f"Those of the case {case.entry.label}"))
    if study.parameters:
        facts.append(("Parameters", assignments({name: values[name] for name in study.parameters}, 8)))
    if study.correlation:
        pairs = listed([f"{a} with {b}: {number(value, 4)}" for a, b, value in study.correlation], PAIRS)
        facts.append((f"Correlation ({study.correlation_kind})", pairs))
    if study.settings:
        facts.append(("Analysis", ", ".join(f"{key} = {value}" for key, value in study.settings.items())))
    return Section("Inputs", facts=facts, tables=[tables.inputs_table(case.variables)])


def _swept(study: StudyRecord, cases: list[CaseView]) -> list[tuple[str, str]]:
    def span(key: str) -> str:
        values = {case.entry.inputs[key] for case in cases}
        ends = f"from {number(min(values))} to {number(max(values))} ({len(values):,} values)"
        return f"{key} {ends}" if len(values) > 1 else f"{key} = {number(min(values))}"

    table = [("Case table", PurePath(study.table).name)] if study.table else []
    return [*table, ("Swept", "; ".join(map(span, study.swept)))]


def _pictures(snapshot: Snapshot) -> list[Picture]:
    from reliability_dask.reporting.plots import plots_of

    form, media = ("svg", "svg+xml") if len(snapshot.results) <= VECTOR_CASES else ("png", "png")
    return [
        Picture(f"data:image/{media};base64,{base64.b64encode(plot.figure.rendered(form)).decode()}", plot.caption)
        for plot in plots_of(snapshot)
    ]


def _provenance(snapshot: Snapshot, cases: list[CaseView]) -> Section:
    study, runs, seconds = snapshot.study, snapshot.runs, snapshot.timeline().seconds
    facts = [("Cost", tables.cost(cases))]
    if len(seconds):
        hours = seconds.sum() * max((run.cores for run in runs), default=1) / 3600
        facts.append(
            ("Model time", f"{duration(seconds.mean())} a run, {number(hours, 2)} core-hours in the whole store")
        )
    if len(cases) == 1 and (folder := cases[0].result.get("folder")):
        facts.append(("Design point's run", f"{folder}, in the store"))
    facts.append(("Fingerprint", study.fingerprint or "None: the limit state is an expression."))
    if earlier := [each for each in dict.fromkeys(run.fingerprint for run in runs) if each != study.fingerprint]:
        changed = f"Earlier runs in this store had the fingerprint {listed([each or 'none' for each in earlier], 5)}."
        facts.append(("Model changed", changed))
    if runs:
        started = datetime.fromtimestamp(runs[0].started, UTC)
        facts.append(("Run", f"{counted(len(runs), 'start')}, the first on {started:%Y-%m-%d at %H:%M} UTC"))
        versions = dict.fromkeys(", ".join(f"{name} {each}" for name, each in run.versions.items()) for run in runs)
        facts += [("Versions", each) for each in versions]
    facts.append(("This report", f"Written on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC"))
    parts = study.fingerprint_parts
    covered = [Column("Part", list(parts), numeric=False), Column("Hash or name", list(parts.values()), numeric=False)]
    return Section(
        "Cost and provenance", facts=facts, tables=[Table("What the fingerprint covers", covered) if parts else None]
    )
