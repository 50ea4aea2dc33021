"""Several stores on one page: their answers side by side, and how their studies differ."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content import troubles
from reliability_dask.reporting.content.cost import cost
from reliability_dask.reporting.content.inputs import study_facts
from reliability_dask.reporting.content.page import REMARKS, Page, shown_remarks
from reliability_dask.reporting.content.phrases import interval_columns, refinement_columns
from reliability_dask.reporting.content.signing import signing_of
from reliability_dask.reporting.content.sweep import UNTRUSTED, target_word
from reliability_dask.reporting.content.table import Column, Picture, Remark, Section, Table, table
from reliability_dask.reporting.content.text import (
    GAP,
    counted,
    fixed,
    left_out,
    listed,
    number,
    percent,
    probability,
    sentences,
    shortened,
    whole,
)
from reliability_dask.reporting.content.variables import variable_facts
from reliability_dask.reporting.content.verdict import Tone, Verdict, case_verdict, sweep_verdict
from reliability_dask.reporting.content.view import CaseView, case_views, governing

_ROWS, _CASES, _CELL = 60, 2000, 200  # the most that are shown: rows of a table, of the cases' table, and characters


@dataclass(frozen=True)
class Compared:
    name: str
    cases: list[CaseView]
    shown: CaseView  # which stands for a sweep: its governing case

    @property
    def verdict(self) -> Verdict:
        return case_verdict(self.shown) if len(self.cases) == 1 else sweep_verdict(self.cases)

    @property
    def beta(self) -> float | None:
        """None where β was given and not found."""
        return None if self.shown.is_at_target else self.shown.beta

    @property
    def design_point(self) -> Mapping[str, float]:
        """For a sampled probability, that of FORM beside it."""
        form = self.shown.sampling.get("form")
        return self.shown.result.get("design_point_x") or (form["design_point_x"] if form else {})


def compared(snapshots: Sequence[Snapshot]) -> list[Compared]:
    views = [case_views(snapshot) for snapshot in snapshots]
    return [
        Compared(name, cases, governing(cases) or cases[0])
        for name, cases in zip(_names(snapshots), views, strict=True)
    ]


def _names(snapshots: Sequence[Snapshot]) -> list[str]:
    """The shortest kind of name that tells them apart."""
    studies = [snapshot.study.name for snapshot in snapshots]
    paths = [snapshot.path.absolute() for snapshot in snapshots if snapshot.path]
    shared = os.path.commonpath(paths) if paths else ""
    for names in (studies, [path.stem for path in paths], [os.path.relpath(path, shared) for path in paths]):
        if len(set(names)) == len(snapshots):
            return names
    return [f"{place}: {name}" for place, name in enumerate(studies, start=1)]


def comparison_page(snapshots: Sequence[Snapshot], pictures: Sequence[Picture] = ()) -> Page:
    stores = compared(snapshots)
    sections = [
        Section("Cases without a result", _remarks(stores, troubles.reasons), is_warning=True),
        Section("Warnings", _remarks(stores, troubles.warnings), is_warning=True),
        Section("Results", tables=[_results(stores)]),
        Section("Plots", pictures=pictures),
        _differences(stores),
        Section("Design points", tables=_design_points(stores)),
        Section("Case by case", tables=[_case_by_case(stores)]),
        Section("Cost and provenance", tables=[_provenance(stores, snapshots)]),
    ]
    title = f"Comparison of {listed([store.name for store in stores], 4)}"
    conventions = dict.fromkeys(store.shown.convention for store in stores)
    subtitle = sentences(f"{counted(len(stores), 'store')}.", *conventions)
    return Page(title, subtitle, "", _verdict(stores), [each for each in sections if each], signing_of(snapshots))


def _verdict(stores: Sequence[Compared]) -> Verdict:
    verdicts = [store.verdict for store in stores]
    if all(store.beta is not None for store in stores):
        ranked = sorted(stores, key=lambda store: store.beta or 0.0)
        least, most = (f"{s.shown.headline_beta_text} ({shortened(s.name, 40)})" for s in (ranked[0], ranked[-1]))
        headline = f"β runs from {least} to {most}"
    else:
        headline = f"{counted(len(stores), 'store')} compared"
    details = [
        sentences(f"{store.name}: {verdict.headline}.", *_judgement(store, verdict))
        for store, verdict in zip(stores, verdicts, strict=True)
    ]
    return Verdict(max((verdict.tone for verdict in verdicts), key=get_args(Tone).index), headline, details)


def _judgement(store: Compared, verdict: Verdict) -> list[str]:
    """Why the store has its colour."""
    if len(store.cases) > 1:
        return [verdict.ruling, *verdict.details]
    doubt = ["Its own report gives a reason for doubt."] if verdict.tone == "caution" else []
    return [verdict.ruling, *doubt]


def _remarks(stores: Sequence[Compared], remarks_of: Callable[[Sequence[CaseView]], list[Remark]]) -> list[Remark]:
    return [
        replace(remark, cases=": ".join(filter(None, (store.name, remark.cases))))
        for store in stores
        for remark in shown_remarks(remarks_of(store.cases), max(1, REMARKS // len(stores)))
    ]


def _change(first: float | None, other: float | None) -> str:
    return fixed(None if first is None or other is None else other - first)


def _results(stores: Sequence[Compared]) -> Table | None:
    cases = [store.shown for store in stores]
    changes = Column("Δβ", ["", *(_change(stores[0].beta, store.beta) for store in stores[1:])])
    columns = [
        Column("Store", [store.name for store in stores], numeric=False),
        Column("Method", [case.title for case in cases], numeric=False),
        Column("Governing case", [s.shown.entry.label if len(s.cases) > 1 else "" for s in stores], numeric=False),
        Column("Status", [case.result["status"] for case in cases], numeric=False),
        Column("Answer", [c.headline_text() if c.converged and c.answer_name != "β" else "" for c in cases], False),
        Column("β", [store.shown.headline_beta_text for store in stores]),
        changes,
        Column("P_f", [probability(None if case.is_at_target else case.failure_probability) for case in cases]),
        *refinement_columns(cases),
        *interval_columns(cases),
        Column("Target β", [number(case.target, 5) for case in cases]),
        Column("Target", [target_word(case) for case in cases], numeric=False),
    ]
    note = sentences(
        f"Δβ is the change from {stores[0].name}." if changes.is_filled else "",
        "" if all(case.is_sampling_trusted for case in cases) else UNTRUSTED,
    )
    shown = table("", columns, note)
    marked = frozenset(row for row, case in enumerate(cases) if case.needs_attention)
    return shown and replace(shown, marked=marked)


def _side_by_side(
    title: str,
    heading: str,
    by_store: Mapping[str, Mapping[str, str]],
    rows: Sequence[str],
    *,
    numeric: bool,
    most: int = _ROWS,
) -> Table | None:
    shown = rows[:most]
    columns = [Column(name, [cells.get(row, GAP) for row in shown], numeric) for name, cells in by_store.items()]
    return table(title, [Column(heading, shown, numeric=False), *columns], left_out(len(rows) - len(shown), "more row"))


def _differences(stores: Sequence[Compared]) -> Section:
    facts = {store.name: _inputs(store) for store in stores}
    rows = dict.fromkeys(row for each in facts.values() for row in each)
    differing = [row for row in rows if len({each.get(row) for each in facts.values()}) > 1]
    cut = {name: {row: shortened(text, _CELL) for row, text in each.items()} for name, each in facts.items()}
    same = [row for row in rows if row not in differing]
    shown = _side_by_side("", "Input", cut, differing, numeric=False)
    alike = [("The same in all", listed(same, _ROWS) if differing else "Every input")] if same else []
    return Section("What differs", facts=alike, tables=[shown])


def _inputs(store: Compared) -> dict[str, str]:
    case, study = store.shown, store.shown.study
    return {
        "Method": case.title,
        **dict(study_facts(case)),
        **({"Model's fingerprint": study.fingerprint} if study.fingerprint else {}),
        **dict(variable_facts(case.variables)),
        **{name: number(case.values[name], 8) for name in study.parameters},
        **{f"analysis.{key}": value for key, value in study.settings.items() if key != "method"},
        **({"Swept": ", ".join(study.swept)} if study.swept else {}),
    }


def leading_variables(stores: Sequence[Compared]) -> list[str]:
    """By the most importance that each has in any store."""
    most: dict[str, float] = {}
    for store in stores:
        for name, share in (store.shown.result.get("importance_factors") or {}).items():
            most[name] = max(most.get(name, 0.0), round(share, 4))
    return sorted(most, key=lambda name: -most[name])


def _design_points(stores: Sequence[Compared]) -> list[Table | None]:
    results = {store.name: store.shown.result for store in stores}
    names = leading_variables(stores)
    x = {store.name: {name: number(value) for name, value in store.design_point.items()} for store in stores}
    shares = {
        store: {n: percent(v) for n, v in (r.get("importance_factors") or {}).items()} for store, r in results.items()
    }
    return [
        _side_by_side(
            "x*", "Variable", x, [name for name in names if any(name in each for each in x.values())], numeric=True
        ),
        _side_by_side("Importance", "Variable", shares, names, numeric=True),
    ]


def _case_by_case(stores: Sequence[Compared]) -> Table | None:
    """Sweeps are matched by their cases' labels."""
    answers = {
        f"{store.cases[0].answer_name} of {store.name}": {case.entry.label: _answer(case) for case in store.cases}
        for store in stores
        if len(store.cases) > 1
    }
    labels = list(dict.fromkeys(label for each in answers.values() for label in each))
    return _side_by_side("", "Case", answers, labels, numeric=True, most=_CASES)


def _answer(case: CaseView) -> str:
    return case.answer_text if case.converged else case.result["status"]


def _provenance(stores: Sequence[Compared], snapshots: Sequence[Snapshot]) -> Table | None:
    columns = [
        Column("Store", [store.name for store in stores], numeric=False),
        Column("Folder", [snapshot.path.name if snapshot.path else "" for snapshot in snapshots], numeric=False),
        Column("Revision", [snapshot.study.report.get("revision", "") for snapshot in snapshots], numeric=False),
        Column("Cases", [whole(len(store.cases)) for store in stores]),
        Column("Cost", [cost(store.cases) for store in stores], numeric=False),
        Column("Fingerprint", [snapshot.study.fingerprint for snapshot in snapshots], numeric=False),
    ]
    return table("", columns)
