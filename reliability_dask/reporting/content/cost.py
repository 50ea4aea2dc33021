"""What the results cost, and where they came from."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any

from reliability_dask.records.findings.evaluation import PURPOSES
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content.private import public_text
from reliability_dask.reporting.content.table import Column, Section, Table, table
from reliability_dask.reporting.content.text import core_hours, counted, duration, listed, percent, whole
from reliability_dask.reporting.content.view import CaseView


def _computed(cases: Sequence[CaseView]) -> list[Mapping[str, Any]]:
    """Rows that are the same problem were computed once."""
    return list({case.entry.id: case.result for case in cases}.values())


def cost(cases: Sequence[CaseView]) -> str:
    """The summed cost as a phrase."""
    results = _computed(cases)

    def total(key: str) -> int:
        return sum(result.get(key) or 0 for result in results)

    if not total("evaluations") + total("reused") + total("rounds"):
        return "no evaluations"
    asides = {"failed_evaluations": "failed", "collapsed_evaluations": "collapsed", "reused": "more reused"}
    aside = [f"{total(key):,} {what}" for key, what in asides.items() if total(key)]
    runs = counted(total("evaluations"), "evaluation") + (f" ({', '.join(aside)})" if aside else "")
    iterations = [counted(total("iterations"), "iteration")] if total("iterations") else []
    return ", ".join([*iterations, counted(total("rounds"), "round"), runs])


def by_purpose(cases: Sequence[CaseView]) -> dict[str, int]:
    """The evaluations, for each purpose that had some. An older store does not say what its runs were for."""
    results = _computed(cases)
    counts: dict[str, int] = {
        purpose: sum((result.get("cost") or {}).get(purpose, 0) for result in results)
        for purpose in (*PURPOSES, "spot_check")
    }
    if any(counts.values()):
        counts["not told apart"] = sum(result.get("evaluations") or 0 for result in results if not result.get("cost"))
    return {purpose: count for purpose, count in counts.items() if count}


def _purpose_table(cases: Sequence[CaseView]) -> Table | None:
    counts = by_purpose(cases)
    columns = [
        Column("Purpose", list(counts), numeric=False),
        Column("Evaluations", [whole(count) for count in counts.values()]),
        Column("Share", [percent(count / sum(counts.values())) for count in counts.values()]),
    ]
    return table("What the evaluations were for", columns)


def provenance(snapshot: Snapshot, cases: Sequence[CaseView]) -> Section:
    study, runs, seconds = snapshot.study, snapshot.runs, snapshot.timeline().seconds
    facts = [("Cost", cost(cases))]
    if seconds.any():
        hours = seconds.sum() * max((run.cores for run in runs), default=1) / 3600
        facts.append(
            ("Model time", f"{duration(seconds.mean())} a run, {core_hours(hours)} core-hours in the whole store")
        )
    if study.fingerprint and runs:
        facts.append(("Workers", listed([f"{count:,}" for count in dict.fromkeys(run.workers for run in runs)], 5)))
    if len(cases) == 1 and (folder := cases[0].result.get("folder")):
        facts.append(("Design point's run", f"{folder}, in the store"))
    if snapshot.imported:
        facts.append(("Imported", f"{counted(snapshot.imported, 'run')} of this store came from elsewhere"))
    if study.file and study.file_sha256:
        facts.append(("Study file", f"{PurePath(study.file).name}, SHA-256 {study.file_sha256}"))
    facts.append(("Fingerprint", study.fingerprint or "None, since the study has no program or function to run."))
    if earlier := [each for each in dict.fromkeys(run.fingerprint for run in runs) if each != study.fingerprint]:
        changed = f"Earlier runs in this store had the fingerprint {listed([each or 'none' for each in earlier], 5)}."
        facts.append(("Model changed", changed))
    if runs:
        started = datetime.fromtimestamp(runs[0].started, UTC)
        facts.append(("Run", f"{counted(len(runs), 'start')}, the first on {started:%Y-%m-%d at %H:%M} UTC"))
        versions = dict.fromkeys(", ".join(f"{name} {each}" for name, each in run.versions.items()) for run in runs)
        facts += [("Versions", each) for each in versions]
    facts.append(("This report", f"Written on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC"))
    parts = {public_text(part): public_text(value) for part, value in study.fingerprint_parts.items()}
    covered = [Column("Part", list(parts), numeric=False), Column("Hash or name", list(parts.values()), numeric=False)]
    tables = [_purpose_table(cases), table("What the fingerprint covers", covered)]
    return Section("Cost and provenance", facts=facts, tables=tables)
