"""A whole run: open the stores, check them against the studies, drive the loop, and close everything."""

import logging
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.hints import suggest_vectorising
from reliability_dask.driver.loop import OFFLINE, Loop
from reliability_dask.driver.options import RunOptions, cluster_here, runs_here_alone
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.driver.scheduling.workers import Workers
from reliability_dask.driver.signals import StopSignals
from reliability_dask.models import Model
from reliability_dask.records.errors import BadKey, InputError, RunStopped
from reliability_dask.records.findings.progress import Progress
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.store import open_store
from reliability_dask.store.stop import clear_stop
from reliability_dask.study import Study

log = logging.getLogger(__name__)

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)


@dataclass(frozen=True)
class RunEnd:
    snapshots: Sequence[Snapshot]
    stopped_by: str | None  # "stop", "deadline" or a signal's name; None once every case has ended
    longest_run: float | None  # seconds
    awaited: str | None = None  # what an offline study waits for, in words


def run_studies(
    studies: Sequence[Study],
    stores: Sequence[Path | None],
    options: RunOptions,
    on_progress: Callable[[Progress], None] = lambda _: None,
) -> RunEnd:
    """Raises InputError before anything is run, and RunStopped if the run cannot go on."""
    if any(study.is_offline for study in studies):
        return _exchange_runs(studies, stores, options, on_progress)
    with StopSignals(STOP_SIGNALS) as signals, opened(studies, stores, options, signals) as (open_studies, dispatcher):
        stopped_by = Loop(open_studies, dispatcher, signals, on_progress).run()
        for each in open_studies:
            suggest_vectorising(each)
    return RunEnd([each.store.snapshot() for each in open_studies], stopped_by, dispatcher.longest_run)


def _exchange_runs(
    studies: Sequence[Study],
    stores: Sequence[Path | None],
    options: RunOptions,
    on_progress: Callable[[Progress], None],
) -> RunEnd:
    from reliability_dask.driver.offline.exchange import Exchange

    if len(studies) > 1 or stores[0] is None:
        source = next(study.source for study in studies if study.is_offline)
        remedy = "Run this study by itself." if len(studies) > 1 else "Give it a store."
        raise InputError(f"{source}: model.offline: the run ends whenever it has to wait, and goes on later. {remedy}")
    with StopSignals(STOP_SIGNALS) as signals, declared(studies, stores, options) as (study,):
        exchange = Exchange(study, options)
        exchange.take_in()
        stopped_by = Loop([study], exchange, signals, on_progress).run()
        awaited = exchange.hand_out() if stopped_by in (None, OFFLINE) else None
    return RunEnd([study.store.snapshot()], stopped_by, None, awaited)


def refuse_offline(studies: Sequence[Study], command: str) -> None:
    for study in (study for study in studies if study.is_offline):
        raise InputError(f"{study.source}: model.offline: {command} cannot make its runs. `run` hands them out.")


@contextmanager
def declared(studies: Sequence[Study], stores: Sequence[Path | None], options: RunOptions) -> Iterator[list[OpenStudy]]:
    """Each study in its locked store. None is written to unless all are accepted."""
    _refuse_shared_stores(studies, stores)
    with ExitStack() as stack:
        open_studies = [
            OpenStudy(study, stack.enter_context(open_store(path)), options)
            for study, path in zip(studies, stores, strict=True)
        ]
        for each in open_studies:
            each.declare()
            if each.store.path and not options.in_chain:
                clear_stop(each.store.path)
            for warning in each.study.warnings:
                log.warning("%s: %s", each.study.source, warning)
        yield open_studies


@contextmanager
def opened(
    studies: Sequence[Study], stores: Sequence[Path | None], options: RunOptions, signals: StopSignals
) -> Iterator[tuple[list[OpenStudy], Dispatcher]]:
    refuse_offline(studies, "a probe")
    settings = cluster_here(studies, options)
    is_local = runs_here_alone(settings, options)
    for study, path in zip(studies, stores, strict=True):
        if is_local and not (path and path.exists()):  # so that a typing slip leaves no store behind
            check_runnable(study)
    with declared(studies, stores, options) as open_studies:
        unfinished = [each.study for each in open_studies if each.has_work]
        for study in unfinished if is_local else ():
            check_runnable(study)
        models = [study.model for study in unfinished or studies if study.model]

        def stopping() -> bool:
            return bool(signals.received) or any(each.store.stop_requested() for each in open_studies)

        with ExitStack() as stack:
            for each in open_studies:
                if each.has_work and each.study.model:
                    stack.enter_context(_frozen(each, each.study.model))
            workers = stack.enter_context(Workers(settings, options, models, open_studies[0].store.job_dir, stopping))
            yield open_studies, Dispatcher(workers)


@contextmanager
def _frozen(study: OpenStudy, model: Model) -> Iterator[None]:
    """With a snapshot of the model's declared files."""
    folder = study.store.job_dir.with_name("snapshot")
    with ExitStack() as stack:
        try:
            stack.enter_context(model.snapshot.taken(folder))
        except OSError as error:
            raise RunStopped(f"Cannot copy the model's files to {folder}: {error}. Make room there.") from None
        yield
    if edited := model.snapshot.changed_files():
        log.warning("%s: %s changed during the run, which kept to the earlier content.", study.study.source, edited[0])


def check_runnable(study: Study) -> None:
    try:
        if study.model is not None and not study.base.analysis.makes_no_runs:
            study.model.check_runnable()
    except BadKey as fault:
        raise InputError(f"{study.source}: {fault}") from None


def _refuse_shared_stores(studies: Sequence[Study], stores: Sequence[Path | None]) -> None:
    owners: dict[Path, Study] = {}
    for study, path in zip(studies, stores, strict=True):
        if path is not None and (other := owners.setdefault(path.resolve(), study)) is not study:
            raise InputError(f"{study.source}: name: {other.source} would use the store {path} too. Rename one study.")
