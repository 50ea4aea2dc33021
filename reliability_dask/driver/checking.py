"""`check`: a study's forecast, and on request a few real runs that the later search reuses."""

import logging
import statistics
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from reliability_dask.clusters import planned_width
from reliability_dask.driver.batches import ModelBatch
from reliability_dask.driver.ledger import PROBE
from reliability_dask.driver.options import RunOptions, shared_cluster
from reliability_dask.driver.points import columns_of, input_columns
from reliability_dask.driver.run import STOP_SIGNALS, check_runnable, opened
from reliability_dask.driver.signals import StopSignals
from reliability_dask.methods.forecast import forecast
from reliability_dask.methods.probing import ProbePoints, probe_points
from reliability_dask.models.command import CommandModel
from reliability_dask.models.outputs import RunFailed
from reliability_dask.records.checking import CheckResult, ForecastResult, ProbeResult
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.evaluation import Attempt
from reliability_dask.records.result import FailedRun
from reliability_dask.records.steps import Batch
from reliability_dask.store import open_store
from reliability_dask.store.base import JOBS
from reliability_dask.study import Study

log = logging.getLogger(__name__)

FAILURES_SHOWN = 3


def check_study(study: Study, options: RunOptions, probe_store: Path | None) -> CheckResult:
    """The model is run only if there is a store for its runs."""
    record, warnings = study.record, list(study.warnings)
    try:
        check_runnable(study)
    except InputError as error:
        if study.cluster.kind == "local" and not options.scheduler:
            raise
        warnings.append(f"{error} It may be there on the cluster.")
    probe = None if probe_store is None else _probe(study, options, probe_store)
    cluster = shared_cluster([study], options.workers)
    width, seconds = cluster.workers or planned_width(cluster), probe["seconds"] if probe else None
    expected = forecast(study.case(0), len({case.id for case in record.cases}), width, warm_start=study.warm_start)
    cost = ForecastResult(
        workers=width,
        rounds=list(expected.rounds),
        evaluations=list(expected.evaluations),
        core_hours=[runs * seconds * cluster.cores / 3600 for runs in expected.evaluations] if seconds else None,
        seconds=[rounds * seconds for rounds in expected.rounds] if seconds else None,
    )
    return CheckResult(
        study=record.name,
        method=record.method,
        model=record.model,
        cases=len(record.cases),
        variables=dict(record.variables),
        warnings=warnings,
        forecast=cost,
        probe=probe,
    )


def _probe(study: Study, options: RunOptions, store: Path) -> ProbeResult:
    case = study.case(0)
    points = probe_points(case)
    batch, rows = Batch(points.x, PROBE), len(points.x)
    columns = input_columns(study, case, batch) if study.model else columns_of(case, batch)
    names = study.model.inputs if study.model else [name for name in columns if name in case.model_inputs]
    inputs = [{name: float(np.broadcast_to(columns[name], rows)[row]) for name in names} for row in range(rows)]
    attempts = _run(study, options, store, points) if study.model else []
    g = study.limit_states.evaluate(columns, [a.outputs for a in attempts] if study.model else None, rows)
    with np.errstate(all="ignore"):
        slope, noise = points.slope_and_noise(g[:, 0]) if np.isfinite(g[0, 0]) else (0.0, None)
    decks = [_decks(study, each) for each in inputs[: 1 + len(points.names)]]
    stepped = [(row, name) for row, name in enumerate(points.names, 1) if name in case.model_inputs]
    results = [a.outputs for a in attempts] or g.tolist()
    failed = list({id(a): a for a in attempts if a.failure}.values())
    durations = [attempt.seconds for attempt in attempts if attempt.outputs]
    return ProbeResult(
        evaluations=len({id(attempt) for attempt in attempts}),
        inputs=inputs[0],
        decks=decks[0],
        outputs=dict(attempts[0].outputs) if attempts and attempts[0].outputs else None,
        g=dict(zip(case.limit_states, g[0].tolist(), strict=True)) if np.isfinite(g[0]).all() else None,
        seconds=statistics.median(durations) if durations else None,
        noise=noise,
        noise_in_beta=noise / slope if noise is not None and slope else None,
        unchanged_deck=[name for row, name in stepped if decks[0] and decks[row] == decks[0]],
        unchanged_output=[name for row, name in stepped if results[0] and results[row] == results[0]],
        failed_runs=[
            FailedRun(
                kind=a.failure.kind, message=a.failure.message, folder=_folder(store, a), log_tail=a.failure.log_tail
            )
            for a in failed[:FAILURES_SHOWN]
            if a.failure
        ],
        folder=_folder(store, attempts[0]) if attempts else None,
    )


def _run(study: Study, options: RunOptions, store: Path, points: ProbePoints) -> list[Attempt]:
    """The start goes first, and if it fails nothing else is tried."""
    if not options.accept_model_change:
        _drop_outdated_probe(study, store)
    with StopSignals(STOP_SIGNALS) as signals, opened([study], [store], options, signals) as ([own], dispatcher):
        own.ledger.doubt_failures()
        own.begin(dispatcher.workers)
        for x in (points.x[:1], points.x):
            runs = ModelBatch(study.case(0), Batch(x, PROBE), own, dispatcher)
            runs.send(PROBE, 0)
            while not runs.is_complete():
                if signals.received or own.store.stop_requested() or dispatcher.out_of_time():
                    raise RunStopped("The probe was stopped. Its finished runs are kept.")
                dispatcher.collect(0.0 if dispatcher.send() else 0.2, lambda: bool(signals.received))
            if runs.failures:
                break
        return [runs.outcomes[key] for key in runs.keys] * (len(points.x) // len(runs.keys))


def _drop_outdated_probe(study: Study, path: Path) -> None:
    """Probing, mending the deck and probing again is how a solver gets connected, so it needs no new store."""
    if not path.exists() or (path / JOBS).exists():
        return
    with open_store(path) as store:
        before = store.study
        if before is None or before.fingerprint == study.record.fingerprint:
            return
        if store.case_ids() == {PROBE}:
            log.info("The model has changed, and %s holds only an earlier probe, which is dropped.", path)
            store.erase()


def _decks(study: Study, inputs: Mapping[str, float]) -> dict[str, str]:
    try:
        rendered = study.model.decks.render(inputs) if isinstance(study.model, CommandModel) else {}
    except RunFailed:  # the run itself reports it
        return {}
    return {name: deck.decode(errors="replace") for name, deck in rendered.items()}


def _folder(store: Path, attempt: Attempt) -> str | None:
    folder = store / "runs" / attempt.folder if attempt.folder else None
    return str(folder) if folder and folder.exists() else None
