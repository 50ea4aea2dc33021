"""One case of a snapshot, by its position or its label."""

import difflib
from dataclasses import replace

from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content.text import listed, one_line


def case_at(snapshot: Snapshot, position: int) -> Snapshot:
    study = replace(snapshot.study, cases=[snapshot.study.cases[position]])
    return replace(
        snapshot, study=study, results=[snapshot.results[position]], sweep=snapshot.sweep or snapshot.study.cases
    )


def narrowed(snapshot: Snapshot, label: str | None) -> Snapshot:
    """The snapshot of the case with this label; the whole of it for None."""
    if label is None:
        return snapshot
    entries, name = snapshot.study.cases, snapshot.study.name
    positions = [position for position, entry in enumerate(entries) if entry.label == label]
    if len({entries[position].id for position in positions}) > 1:
        remedy = "Give each its own in the table and run again, which computes nothing."
        raise InputError(one_line(f"The study {name} has {len(positions)} cases labelled {label!r}. {remedy}"))
    if not positions:
        labels = [entry.label for entry in entries]
        close = difflib.get_close_matches(label, labels, n=3)
        hint = f"Did you mean {' or '.join(map(repr, close))}?" if close else f"It has {listed(labels, 5)}."
        raise InputError(one_line(f"The study {name} has no case {label!r}. {hint}"))
    return case_at(snapshot, positions[0])
