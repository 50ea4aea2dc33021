"""Moving what the journal holds into Zarr, and reading both back."""

from pathlib import Path

import numpy as np

from reliability_dask.records.errors import InputError
from reliability_dask.records.stored import StudyRecord
from reliability_dask.store import entries, history, result_columns
from reliability_dask.store.arrays import Arrays
from reliability_dask.store.commit import Commit, damaged, read_commit, write_commit
from reliability_dask.store.contents import Contents, Unfolded
from reliability_dask.store.journal import journal_files, read_records

STATE = "state/entries"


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
            if read_commit(store).journal == commit.journal:
                return commit, contents


def _load(store: Path, commit: Commit) -> Contents:
    contents = Contents()
    try:
        if commit.nodes:
            arrays = Arrays(store, commit)
            for path, node in commit.nodes.items():
                if node["node_type"] == "array" and not path.startswith("results/"):  # those can be rebuilt
                    arrays.require_chunks(path)
            for kind, fields in entries.decode_all(arrays.read(STATE).tobytes()):
                contents.apply(kind, fields)
            contents.folded, contents.unfolded = history.History(arrays), Unfolded()
        for number, file in journal_files(store).items():
            for record in read_records(file) if number > commit.journal else ():
                contents.apply(*entries.decode(record))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(store, f"its records cannot be understood ({error!r})") from None
    return contents


def require_appendable(store: Path, commit: Commit) -> None:
    """A fold rewrites each array's last chunk, so damage there has to be found before anything is run."""
    arrays = Arrays(store, commit)
    for path in commit.nodes:
        if path.startswith(("evaluations/", "iterations/")) and (rows := arrays.shape(path)[0]):
            arrays.read(path, slice(rows - 1, rows))


def results_are_whole(store: Path, commit: Commit) -> bool:
    arrays = Arrays(store, commit)
    try:
        for path in commit.nodes:
            if path.startswith("results/"):
                arrays.require_chunks(path)
                arrays.read(path)
    except InputError:
        return False
    return True


def fold(store: Path, before: Commit, contents: Contents, journal: int, *, new_study: bool) -> Commit:
    """Chunks first, then the arrays' metadata, then the root. A kill at any point leaves `before` in force."""
    study, new = contents.study, contents.unfolded
    assert study is not None
    commit = before.copy()
    commit.journal = journal
    arrays = Arrays(store, commit)
    history.append_evaluations(arrays, new.evaluations)
    history.append_iterations(arrays, new.iterations, list(study.variables))
    state = [entries.encode(("study", study))] if new_study else []
    state += [entries.encode(("run", run)) for run in new.runs]
    state += [entries.encode(("case", {"case": case, **vars(contents.case(case))})) for case in new.cases]
    arrays.set_group("state", {})
    arrays.append(STATE, ("byte",), np.frombuffer(b"".join(state), np.uint8))
    _write_results(arrays, contents, study, new_study)
    arrays.flush()
    write_commit(store, commit)
    contents.folded, contents.unfolded = history.History(arrays), Unfolded()
    if new_study:
        arrays.remove_forgotten("results")
    return commit


def _write_results(arrays: Arrays, contents: Contents, study: StudyRecord, whole: bool) -> None:
    changed = [i for i, case in enumerate(study.cases) if whole or case.id in contents.unfolded.cases]
    if not changed:
        return
    results = [contents.shown_result(study, case) for case in study.cases[changed[0] : changed[-1] + 1]]
    columns = result_columns.along_case(study, changed[0], results)
    for name, (dimensions, values) in columns.items():
        arrays.write(f"results/{name}", dimensions, values, changed[0], len(study.cases))
    if not whole:
        return
    labels = result_columns.labels(study)
    for name, (dimensions, values) in labels.items():
        arrays.write(f"results/{name}", dimensions, values, 0, len(values))
    coordinates = " ".join(["case_id", *result_columns.swept_names(study).values()])
    arrays.set_group("results", result_columns.attributes(study) | {"coordinates": coordinates})
    for path in [path for path in arrays.commit.nodes if path.startswith("results/")]:
        if path.removeprefix("results/") not in columns | labels:
            arrays.forget(path)
