"""Moving what the journal holds into Zarr, and reading both back."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.packing import unpack, unpack_stream
from reliability_dask.store import entries, history, result_columns
from reliability_dask.store.arrays import Arrays
from reliability_dask.store.commit import Commit, damaged, read_commit
from reliability_dask.store.contents import Contents
from reliability_dask.store.draft import Draft
from reliability_dask.store.history import History
from reliability_dask.store.journal import journal_files, read_records
from reliability_dask.store.snapshots import shown_result

STATE = "state/entries"
STATE_SLACK = 8 * 2**20  # bytes of outdated entries that are never worth a rewrite


def load(store: Path) -> tuple[Commit, Contents]:
    """All that is on record. Safe beside a running driver, which may fold and drop its journal meanwhile."""
    while True:
        commit = read_commit(store)
        try:
            contents = _load(store, commit)
        except (FileNotFoundError, InputError):
            if read_commit(store) == commit:
                raise
        else:
            if read_commit(store) == commit:
                return commit, contents


def _load(store: Path, commit: Commit) -> Contents:
    contents = Contents()
    try:
        if commit.nodes:
            arrays = Arrays(store, commit)
            for path, node in commit.nodes.items():
                if node["node_type"] == "array" and not path.startswith("results/"):  # those can be rebuilt
                    arrays.require_chunks(path)
            for kind, fields in unpack_stream(band.tobytes() for band in arrays.bands(STATE)):
                contents.apply(kind, fields)
            _note_fold(store, commit, contents)
        for number, file in journal_files(store).items():
            for record in read_records(file) if number > commit.journal else ():
                contents.apply(*unpack(record))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(store, f"its records cannot be understood ({error!r})") from None
    return contents


def _note_fold(store: Path, commit: Commit, contents: Contents) -> None:
    folded = History(store, commit, tuple(contents.runs), contents.study.fingerprint if contents.study else "")
    contents.note_fold(folded)
    contents.evaluation_rows, contents.design_point_rows = folded.evaluations, folded.design_points


def require_appendable(store: Path, commit: Commit) -> None:
    """A fold rewrites each array's last chunk, so damage there has to be found before anything is run."""
    arrays = Arrays(store, commit)
    for path in commit.nodes:
        if os.path.dirname(path) in history.GROUPS:
            arrays.read(path, slice(-1, None))


def results_are_whole(store: Path, commit: Commit, contents: Contents) -> bool:
    """Whether they can be read, and have the columns that this release writes."""
    assert contents.study is not None
    arrays, one_case = Arrays(store, commit), replace(contents.study, cases=contents.study.cases[:1])
    paths = {f"results/{name}" for name in _result_columns(contents, one_case) | result_columns.labels(one_case)}
    if paths != {path for path in commit.nodes if path.startswith("results/")}:
        return False
    try:
        for path in paths:
            arrays.read(path)
    except InputError:
        return False
    return True


def fold(draft: Draft, contents: Contents, *, new_study: bool) -> None:
    """A kill at any point leaves the commit before in force. What it writes is of the present format."""
    study, folded = contents.study, contents.folded
    assert study is not None
    assert folded is None or isinstance(folded, History)
    history.append(draft, folded, contents.unfolded, list(study.variables))
    _write_state(draft, contents, new_study)
    if new_study or not _update_results(draft, contents, study):
        _replace_results(draft, contents, study)
    draft.publish()
    _note_fold(draft.store, draft.commit, contents)


def _write_state(draft: Draft, contents: Contents, new_study: bool) -> None:
    """Append what has changed, or start afresh once outdated checkpoints may be most of it."""
    compact_size = draft.commit.nodes.get("state", {}).get("attributes", {}).get("compact_size", 0)
    if STATE not in draft or draft.length(STATE) > 2 * compact_size + STATE_SLACK:
        state = _state_bytes(contents, True, contents.runs, dict.fromkeys(contents.cases, True))
        draft.set_group("state", {"compact_size": len(state)})
        draft.replace(STATE, ("byte",), state)
    else:
        new = contents.unfolded
        draft.append(STATE, ("byte",), _state_bytes(contents, new_study, new.runs, new.cases))


def _state_bytes(contents: Contents, with_study: bool, runs: Iterable[object], cases: dict[str, bool]) -> np.ndarray:
    state = [entries.entry("study", contents.study)] if with_study else []
    state += [entries.entry("run", run) for run in runs]
    for case, has_advanced in cases.items():
        fields = vars(contents.case(case))
        if not has_advanced:  # a checkpoint can be large, and stays the same through a long batch
            fields = {name: fields[name] for name in entries.COUNTS}
        state.append(entries.entry("case" if has_advanced else "counts", {"case": case, **fields}))
    return np.frombuffer(b"".join(state), np.uint8)


def _result_columns(contents: Contents, study: StudyRecord) -> result_columns.Columns:
    return result_columns.along_case(study, 0, [shown_result(contents, study, case) for case in study.cases])


def _update_results(draft: Draft, contents: Contents, study: StudyRecord) -> bool:
    """The rows of the cases that have changed. False if the stored arrays have no place for them."""
    changed = [i for i, case in enumerate(study.cases) if case.id in contents.unfolded.cases]
    if not changed:
        return True
    columns = _result_columns(contents, replace(study, cases=[study.cases[i] for i in changed]))
    if not all(draft.can_update(f"results/{name}", len(study.cases), rows) for name, (_, rows) in columns.items()):
        return False
    for name, (_, rows) in columns.items():
        draft.update(f"results/{name}", np.array(changed), rows)
    return True


def _replace_results(draft: Draft, contents: Contents, study: StudyRecord) -> None:
    columns = _result_columns(contents, study) | result_columns.labels(study)
    for name, (dimensions, values) in columns.items():
        draft.replace(f"results/{name}", dimensions, values)
    coordinates = " ".join(["case_id", *result_columns.swept_names(study).values()])
    draft.set_group("results", result_columns.attributes(study) | {"coordinates": coordinates})
    for path in list(draft.commit.nodes):
        if path.startswith("results/") and path.removeprefix("results/") not in columns:
            draft.forget(path)
