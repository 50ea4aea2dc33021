"""Making a probe's runs, which are kept in the study's store for the later search."""

import logging
from pathlib import Path

from reliability_dask.core.batches import Batch
from reliability_dask.driver.cases.batches import ModelBatch
from reliability_dask.driver.cases.spot_check import SpotCheck
from reliability_dask.driver.changes.model_change import changed_parts
from reliability_dask.driver.changes.surroundings import Surroundings
from reliability_dask.driver.known.ledger import PROBE
from reliability_dask.driver.options import RunOptions
from reliability_dask.driver.run import STOP_SIGNALS, opened
from reliability_dask.driver.signals import StopSignals
from reliability_dask.methods.form.probing import ProbePoints
from reliability_dask.records.errors import RunStopped
from reliability_dask.records.findings.evaluation import Attempt
from reliability_dask.records.inputs.case import Case
from reliability_dask.store import open_store
from reliability_dask.store.base import JOBS
from reliability_dask.study import Study

log = logging.getLogger(__name__)


def run_probe(study: Study, case: Case, options: RunOptions, store: Path, points: ProbePoints) -> list[Attempt | None]:
    """The start goes first, and if it gives no outputs nothing else is tried."""
    if not options.accept_model_change:
        _drop_outdated_probe(study, store)
    with StopSignals(STOP_SIGNALS) as signals, opened([study], [store], options, signals) as ([own], dispatcher):

        def wait() -> None:
            if signals.received or own.store.stop_requested() or dispatcher.out_of_time():
                raise RunStopped("The probe was stopped. Its finished runs are kept.")
            dispatcher.collect(0.0 if dispatcher.send() else 0.2, lambda: bool(signals.received))

        check = SpotCheck(own, dispatcher)
        while check.advance():
            wait()
        own.ledger.doubt_failures()
        own.begin(dispatcher.workers)
        for x in (points.x[:1], points.x):
            runs = ModelBatch(case, Batch(x, PROBE), own, dispatcher)
            runs.send(PROBE, 0)
            while not runs.is_complete():
                wait()
            own.look_around()
            attempts = [runs.outcomes.get(key) for key in runs.keys]
            if not (attempts[0] and attempts[0].outputs):
                break
        return attempts + [None] * (len(points.x) - len(attempts))


def _drop_outdated_probe(study: Study, path: Path) -> None:
    """Probing, mending the deck and probing again is how a solver gets connected, so it needs no new store."""
    if not path.exists() or (path / JOBS).exists():
        return
    with open_store(path) as store:
        if study.model is None or store.case_ids() != {PROBE}:
            return
        if changed_parts(study, store) or Surroundings(study, study.model, store).changed:
            log.info("The model may have changed, and %s holds only an earlier probe, which is dropped.", path)
            store.erase()
