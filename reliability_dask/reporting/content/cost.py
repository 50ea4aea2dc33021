"""What the results cost, and where they came from."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting.content.table import Column, Section, Table
from reliability_dask.reporting.content.text import counted, duration, listed, number
from reliability_dask.reporting.content.view import CaseView


def cost(cases: Sequence[CaseView]) -> str:
    """The summed cost as a phrase. Rows that are the same problem were computed once."""
    results: dict[str, Mapping[str, Any]] = {case.entry.id: case.result for case in cases}
    iterations, rounds, evaluations, reused, failed = (
        sum(result.get(key) or 0 for result in results.values())
        for key in ("iterations", "rounds", "evaluations", "reused", "failed_evaluations")
    )
    aside = [f"{count:,} {what}" for count, what in ((failed, "failed"), (reused, "more reused")) if count]
    runs = counted(evaluations, "evaluation") + (f" ({', '.join(aside)})" if aside else "")
    return f"{counted(iterations, 'iteration')}, {counted(rounds, 'round')}, {runs}"


def provenance(snapshot: Snapshot, cases: Sequence[CaseView]) -> Section:
    study, runs, seconds = snapshot.study, snapshot.runs, snapshot.timeline().seconds
    facts = [("Cost", cost(cases))]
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
