"""Recording what has been handed in: all of it, or nothing if any of it is in doubt."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from reliability_dask.driver.importing import read_outputs
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.driver.offline.handouts import Handout, Handouts
from reliability_dask.driver.offline.returns import Return, from_folder, from_table, is_rounded
from reliability_dask.models.offline import OfflineModel
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import Attempt, Job, Origin
from reliability_dask.study import Study
from reliability_dask.study.imported import shown


def is_back(handout: Handout, ledger: Ledger) -> bool:
    return ledger.runs(handout.key) > handout.attempt


def new_returns(
    study: Study, model: OfflineModel, ledger: Ledger, handouts: Handouts, tables: Sequence[Path]
) -> list[Return]:
    """In the order in which they were handed out. An answer may replace a failure, and nothing replaces an answer."""
    new: dict[str, Return] = {}
    for found in _returns(study, model, ledger, handouts, tables):
        handout, attempt = found.handout, found.attempt
        before = new.get(handout.key)
        known = before.attempt if before else ledger.outcome(handout.key)
        if known and not known.failed:
            if not attempt.failed and (difference := _difference(model, attempt, known)):
                problem = f"run {handout.number} was handed in before{f' ({before.where})' if before else ''}"
                remedy = "Remove this row. If the earlier one is wrong, export with `runs` and `import` to a new store."
                raise InputError(f"{found.where}: {problem}, and {difference}. {remedy}")
        elif not (attempt.failed and (before or is_back(handout, ledger))):
            if handout.fingerprint != model.fingerprint:
                problem = f"run {handout.number} was handed out before the model's files changed"
                remedy = "Remove its result, or if the change cannot alter it, give --accept-model-change."
                raise InputError(f"{found.where}: {problem}. {remedy}")
            new[handout.key] = found
    return sorted(new.values(), key=lambda found: found.handout.number)


def _returns(
    study: Study, model: OfflineModel, ledger: Ledger, handouts: Handouts, tables: Sequence[Path]
) -> Iterator[Return]:
    """A row counts for more than the run's folder, which may hold what a failed run left."""
    by_number = {run.number: run for run in handouts.runs}
    rows = [found for path in tables for found in from_table(path, study, model, by_number)]
    yield from rows
    in_rows, read_otherwise = {found.handout.key for found in rows}, {key for key, _ in ledger.outdated()}
    for run in {run.key: run for run in handouts.runs}.values():
        is_open = not is_back(run, ledger) or (run.key in read_otherwise and ledger.outcome(run.key) is None)
        if is_open and run.key not in in_rows and (found := from_folder(model, run)):
            yield found


def _difference(model: OfflineModel, now: Attempt, known: Attempt) -> str | None:
    """A spreadsheet may have rounded either."""
    if now.outputs is None or known.outputs is None:
        return None if now.collapsed == known.collapsed else "only one of the two is a collapse"
    before = read_outputs(model, known.outputs)
    for name, value in read_outputs(model, now.outputs).items():
        if not (is_rounded(value, before[name]) or is_rounded(before[name], value)):
            return f"{name} was {shown(before[name])} and is now {shown(value)}"
    return None


def record(ledger: Ledger, returns: Sequence[Return]) -> None:
    for found in returns:
        run = found.handout
        job = Job(run.key, run.inputs, run.attempt, ledger.store.runs_dir)
        ledger.record(Origin(run.case, run.purpose, run.behind), job, found.attempt)
    ledger.commit()
