"""Running a study, and reading a store."""

import copy
import numbers
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from reliability_dask.api.outcome import Outcome
from reliability_dask.api.shown import StrPath, path_of
from reliability_dask.driver import RunOptions, run_studies
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.terminal import progress_display
from reliability_dask.store import read_snapshot
from reliability_dask.study import Study, load_study

if TYPE_CHECKING:
    import xarray


def run(
    study: StrPath | Mapping[str, Any],
    store: StrPath | None = None,
    executor: Any = None,
    workers: int | None = None,
    *,
    accept_model_change: bool = False,
    retry_failed: bool = False,
    progress: bool = False,
) -> Outcome:
    """Run a study, or resume it from `store`. With no store, nothing is kept on disk.

    `study` is a path, or a mapping with the file's keys. `executor` is a `distributed.Client` or a
    `concurrent.futures.Executor`, and `workers` says how wide it is; with none, a local cluster starts.
    A case without an answer is a result with that status. Bad input raises InputError, and an interrupted run
    RunStopped.
    """
    workers = None if workers is None else whole_number(workers, "workers", 1)
    options = RunOptions(workers, executor, None, accept_model_change, retry_failed)
    path = None if store is None else path_of(store, "store").absolute()
    loaded = study_of(study)
    with progress_display(sys.stderr) if progress else nullcontext(lambda _: None) as show:
        end = run_studies([loaded], [path], options, show)
    if end.stopped_by == "SIGINT":
        raise KeyboardInterrupt
    if end.awaited:
        raise RunStopped(end.awaited)
    if end.stopped_by:
        raise RunStopped(f"Stopped by {end.stopped_by}." + " The same call continues it." * (store is not None))
    return _outcome(end.snapshots[0], loaded)


def study_of(study: StrPath | Mapping[str, Any]) -> Study:
    try:
        return load_study(study if isinstance(study, Mapping) else path_of(study, "study", "a path, or a mapping"))
    except InputError as error:  # afresh, since the reader's frames would only bury the message in a notebook
        raise InputError(str(error)) from None


def whole_number(given: Any, argument: str, least: int) -> int:
    if not isinstance(given, numbers.Integral) or given < least:
        raise InputError(f"{argument}: {given!r} will not do. Give a whole number from {least} up.")
    return int(given)


def load(store: StrPath) -> Outcome:
    """The results in a finished or running store, with no model run."""
    return _outcome(read_snapshot(path_of(store, "store").absolute()))


def _outcome(snapshot: Snapshot, study: Study | None = None) -> Outcome:
    """A single case takes its records along, so that it outlives a store in a temporary folder."""
    if len(snapshot.results) > 1:
        return Outcome(snapshot, reads_store=True, study=study)
    rows = {entry.id: snapshot.iterations(entry.id) for entry in snapshot.study.cases}
    arrays = {entry.id: snapshot.arrays(entry.id) for entry in snapshot.study.cases}
    timeline = partial(copy.copy, snapshot.timeline())
    held = replace(snapshot, iterations=rows.__getitem__, arrays=arrays.__getitem__, timeline=timeline)
    return Outcome(held, reads_store=False, study=study)


def open_results(store: StrPath) -> "xarray.Dataset":
    """A store's results along `case`, with the swept keys as coordinates."""
    return load(store).to_dataset()
