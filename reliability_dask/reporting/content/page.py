"""What goes on the page, in order."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, replace

from reliability_dask.records.findings.stored import Snapshot, StudyRecord
from reliability_dask.reporting.content import sweep, troubles
from reliability_dask.reporting.content.cost import provenance
from reliability_dask.reporting.content.curves import varying_keys
from reliability_dask.reporting.content.fragility import fragilities, fragility_table
from reliability_dask.reporting.content.inputs import inputs_section
from reliability_dask.reporting.content.private import public_text
from reliability_dask.reporting.content.question import NO_PERIOD, reference_period
from reliability_dask.reporting.content.signing import Signing, signing_of
from reliability_dask.reporting.content.study_file import study_section
from reliability_dask.reporting.content.table import Picture, Remark, Section, Table
from reliability_dask.reporting.content.text import counted, log_lines, sentences, shortened
from reliability_dask.reporting.content.verdict import Verdict, case_verdict, sweep_verdict
from reliability_dask.reporting.content.verification import checks_table, iterations_table
from reliability_dask.reporting.content.view import CaseView, case_views, governing

TABLE_BYTES = 5 * 2**20  # of the cases' table, which keeps the page under 10 MB
REMARKS, FAILED_RUNS, LOG_LINES, BRIEF_ROWS, KEYS = 50, 10, 15, 20, 12  # the most that are shown


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    description: str
    verdict: Verdict
    sections: Sequence[Section]
    signing: Signing | None = None
    question: Sequence[tuple[str, str]] = ()  # facts, which stand above the verdict


def full_page(snapshot: Snapshot, pictures: Sequence[Picture] = (), *, lists_cases: bool = True) -> Page:
    cases, plots = case_views(snapshot), Section("Plots", pictures=pictures)
    if len(cases) == 1:
        sections = _case_sections(snapshot, cases[0], plots)
    else:
        listing = [Section("All cases", tables=[_cases_table(cases, len(cases))])] if lists_cases else []
        sections = [*_sweep_sections(snapshot, cases, plots), *listing]
    return replace(_page(cases, [*sections, study_section(snapshot)]), signing=signing_of([snapshot]))


def brief_page(snapshot: Snapshot) -> Page:
    """The results alone, for a notebook."""
    cases = case_views(snapshot)
    if len(cases) > 1:
        listing = Section("Cases", tables=[_cases_table(cases, BRIEF_ROWS)])
        return _page(cases, [*_sweep_opening(cases, BRIEF_ROWS // 4), listing])
    failed_runs = [_failed_runs(cases, 1)] if cases[0].failed else []
    results = Section("Results", tables=cases[0].tables(BRIEF_ROWS))
    return _page(cases, [_warnings(cases, REMARKS), *failed_runs, results])


def _page(cases: list[CaseView], sections: Sequence[Section]) -> Page:
    first, study = cases[0], cases[0].study
    sizes = [first.title, counted(len(study.variables), "variable")]
    if len(cases) > 1:
        sizes.append(counted(len(cases), "case"))
    elif first.entry.inputs:
        sizes.append(f"case {first.entry.label}")
    verdict = case_verdict(first) if len(cases) == 1 else sweep_verdict(cases)
    verdict = replace(verdict, details=[public_text(detail) for detail in verdict.details])
    subtitle = sentences(f"{', '.join(sizes)}.", first.convention)
    question = [("Question", first.question()), ("Reference period", reference_period(first) or NO_PERIOD)]
    return Page(study.name, subtitle, study.description, verdict, [each for each in sections if each], None, question)


def _basis(study: StudyRecord) -> Section:
    """What the author says the analysis rests on."""
    assumptions = [Remark(text) for text in study.report.get("assumptions", ()) if text.strip()]
    figure = [Picture(study.figure, "")] if study.figure else []
    return Section("Assumptions" if assumptions else "Figure", assumptions, pictures=figure)


def _case_sections(snapshot: Snapshot, case: CaseView, plots: Section) -> list[Section]:
    failed_runs = _failed_runs([case], FAILED_RUNS)
    iterations = iterations_table(case, snapshot.iterations(case.entry.id))
    return [
        _warnings([case], REMARKS),
        *([failed_runs] if case.failed else []),  # then the log is what the reader needs
        _basis(snapshot.study),
        inputs_section([case], case),
        Section("Results", tables=case.tables(None)),
        plots,
        Section("Verification", tables=[checks_table(case), case.history_table(), iterations]),
        *([] if case.failed else [failed_runs]),
        provenance(snapshot, [case]),
        Section("Appendix", tables=[case.appendix()]),
    ]


def _sweep_opening(cases: list[CaseView], most: int) -> list[Section]:
    return [
        Section("Cases without a result", shown_remarks(troubles.reasons(cases), most), is_warning=True),
        _warnings(cases, most),
        Section("Results", tables=[type(cases[0]).family_table(cases)]),
        Section("Fragility", tables=[fragility_table(fragilities(cases))]),
    ]


def _sweep_sections(snapshot: Snapshot, cases: list[CaseView], plots: Section) -> list[Section]:
    worst = governing(cases)
    details = [*worst.tables(BRIEF_ROWS), checks_table(worst)] if worst else []
    return [
        *_sweep_opening(cases, REMARKS),
        plots,
        _basis(snapshot.study),
        inputs_section(cases, worst or cases[0]),
        Section(f"The governing case: {worst.entry.label if worst else ''}", tables=details),
        _failed_runs(cases, FAILED_RUNS),
        provenance(snapshot, cases),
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


def shown_remarks(remarks: Sequence[Remark], most: int) -> list[Remark]:
    shown = [
        replace(each, text=public_text(each.text), log=public_text("\n".join(log_lines(each.log, LOG_LINES))))
        for each in remarks[:most]
    ]
    return shown + [Remark(f"And {len(remarks) - most:,} more.")] * (len(remarks) > most)


def _warnings(cases: list[CaseView], most: int) -> Section:
    return Section("Warnings", shown_remarks(troubles.warnings(cases), most), is_warning=True)


def _failed_runs(cases: list[CaseView], most: int) -> Section:
    return Section("Failed runs", shown_remarks(troubles.failed_runs(cases), most))
