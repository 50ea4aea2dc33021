"""Adding runs that were made elsewhere to a study's store: all of a table, or nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from reliability_dask.driver.changes.model_change import as_stored, standing_warnings
from reliability_dask.driver.changes.study_files import declare
from reliability_dask.driver.changes.surroundings import read_record, write_record
from reliability_dask.driver.known.ledger import point_key
from reliability_dask.models import Model
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import Attempt, Evaluation, Value
from reliability_dask.records.spelling import listed
from reliability_dask.store import Store, open_store
from reliability_dask.study import Study
from reliability_dask.study.imported import Campaign, is_close, read_campaign, shown
from reliability_dask.study.quantities import SOLE_OUTPUT, with_sole_output
from reliability_dask.study.run_table import TableOptions

SAME_OUTPUT = 1e-5  # relative; solvers and spreadsheets often print six digits

OTHER_MODEL = "Some imported runs were made with a model whose files differ from this study's."


@dataclass(frozen=True)
class Imported:
    added: Sequence[Attempt]
    known: int  # rows that the store had already, or that the table repeats
    notes: Sequence[str]


def import_runs(
    study: Study, table: Path, path: Path, options: TableOptions, *, accept_model_change: bool = False
) -> Imported:
    """Raises InputError, and has then changed nothing."""
    campaign, model = read_campaign(study, table, options), study.model
    assert model is not None
    runs = [(where, replace(run, key=point_key(run.inputs))) for where, run in campaign.runs]
    if not path.exists():
        _new_runs(model, runs, _Known())  # so that a table which contradicts itself leaves no store behind
    with open_store(path) as store:
        own, study = model.fingerprint, as_stored(study, store, accept_model_change=False)
        runs = [(where, replace(r, fingerprint=model.fingerprint) if r.fingerprint == own else r) for where, r in runs]
        warnings = standing_warnings(study, store, accept_model_change=accept_model_change)
        new = _new_runs(model, runs, _stored(model, store, {run.key for _, run in runs}))
        is_foreign = any(run.fingerprint != model.fingerprint for run in new)
        if new:
            declare(study, store, list(dict.fromkeys([*warnings, *[OTHER_MODEL] * is_foreign])))
            if answers := sum(run.attempt.outputs is not None for run in new):  # for the next run's spot check
                record = read_record(store)
                write_record(store, replace(record, imports=[*record.imports, answers]))
            store.record_together(new)
    notes = [*_notes(campaign), *[f"{OTHER_MODEL} Results will say so."] * is_foreign]
    return Imported([run.attempt for run in new], len(runs) - len(new), notes)


class _Known:
    def __init__(self) -> None:
        self.answers: dict[str, tuple[str, Attempt]] = {}  # by key, with where it is from
        self.failures: set[tuple[str, str, str]] = set()

    def add(self, key: str, source: str, attempt: Attempt) -> None:
        if attempt.failed:
            self.failures.add(_failure_identity(key, attempt))
        else:
            self.answers[key] = source, attempt


def _failure_identity(key: str, attempt: Attempt) -> tuple[str, str, str]:
    """A point may have failed several times. A table's times are to the microsecond at best."""
    assert attempt.failure is not None
    return key, attempt.failure.kind, f"{round(attempt.started, 6):.3f}"


def _stored(model: Model, store: Store, keys: set[str]) -> _Known:
    known, source = _Known(), f"the run in {store.path}"
    for run in store.evaluations():
        if (key := run.key or point_key(run.inputs)) in keys:
            is_current = run.reader == model.reader
            if attempt := run.attempt if is_current else model.reread(store.runs_dir, run.attempt, run.reader):
                known.add(key, source, attempt)
    return known


def _new_runs(model: Model, runs: Sequence[tuple[str, Evaluation]], known: _Known) -> list[Evaluation]:
    """A failure never takes the place of an answer."""
    new = []
    for where, run in runs:
        if run.key in known.answers:
            source, answer = known.answers[run.key]
            if not run.attempt.failed and (difference := _difference(model, run.attempt, answer)):
                raise InputError(
                    f"{where}: this contradicts {source}, which has the same inputs: {difference}. Nothing was "
                    "imported. Check that the table is of this model and in its units, or remove the row."
                )
        elif not (run.attempt.failed and _failure_identity(run.key, run.attempt) in known.failures):
            known.add(run.key, where, run.attempt)
            new.append(run)
    return new


def _difference(model: Model, here: Attempt, there: Attempt) -> str | None:
    """In what the limit states read. Other outputs, such as a solver's own timings, may differ."""
    if here.outputs is None or there.outputs is None:
        return (
            None if here.collapsed == there.collapsed else f"the structure collapses {'t' * there.collapsed}here only"
        )
    for (name, own), other in zip(
        read_outputs(model, here.outputs).items(), read_outputs(model, there.outputs).values(), strict=True
    ):
        if not is_close(own, other, SAME_OUTPUT):
            return f"{name} is {shown(own)} here and {shown(other)} there"
    return None


def read_outputs(model: Model, outputs: Mapping[str, Value]) -> dict[str, Value]:
    if (needed := model.settings.needed) is None:
        return {"the output": with_sole_output(outputs)[SOLE_OUTPUT]}
    return {name: outputs[name] for name in needed}


def _notes(campaign: Campaign) -> list[str]:
    notes = [f"Outputs: {listed(campaign.outputs)}."] if campaign.outputs else []
    units = listed(f"{name} in {unit}" for name, unit in campaign.units.items())
    notes += [f"Taken as the model's own units: {units}."] if campaign.units else []
    notes += [f"Columns left out: {listed(campaign.ignored)}."] if campaign.ignored else []
    notes += [f"Rows left out, since {reason}: {count:,}." for reason, count in campaign.left_out.items()]
    if campaign.unplaced:
        notes.append(
            f"The table has no column for {listed(campaign.unplaced)}, from which the model's inputs are made. "
            "So a method can use one of these runs only where it asks for the very same inputs."
        )
    return notes
