"""In place of the workers: it notes which points the cases want, and hands the most pressing of them out."""

import logging
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.driver.offline import intake, pending
from reliability_dask.driver.offline.handouts import PENDING, Handout, Handouts
from reliability_dask.driver.offline.returns import tables_in
from reliability_dask.driver.options import RunOptions
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.driver.scheduling.point_queue import Waiter
from reliability_dask.driver.scheduling.workers import Workers
from reliability_dask.models.offline import OfflineModel
from reliability_dask.models.outputs import RunFailed
from reliability_dask.records.durable import replace_file
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.findings.evaluation import Attempt, Job, Origin, Value
from reliability_dask.records.inputs.cluster_settings import ClusterSettings
from reliability_dask.records.spelling import listed
from reliability_dask.reporting.content.text import counted

log = logging.getLogger(__name__)

DEFAULT_WIDTH = 32


@dataclass
class _Wanted:
    inputs: Mapping[str, Value]
    origin: Origin
    priority: tuple[int, ...]  # whether it is optional comes first
    waiters: list[Waiter] = field(default_factory=list)


class _NoWorkers(Workers):
    def start(self) -> None:  # type: ignore[override]
        pass


class Exchange(Dispatcher):
    has_slots_to_spare = False

    def __init__(self, study: OpenStudy, options: RunOptions) -> None:
        model = study.study.model
        assert isinstance(model, OfflineModel) and study.store.path is not None
        self._study, self._model, self._table = study, model, model.folder / PENDING
        self._handouts = Handouts.read(study.store.path)
        self._handouts.width = options.workers or study.study.cluster.workers or self._handouts.width or DEFAULT_WIDTH
        for run in self._handouts.runs if options.accept_model_change else ():
            run.fingerprint = model.fingerprint
        self._wanted: dict[str, _Wanted] = {}
        self._unrendered: list[str] = []
        self._seen: bytes | None = None  # the table, as it was taken in
        settings = ClusterSettings(workers=self._handouts.width)
        super().__init__(_NoWorkers(settings, options, (), study.store.job_dir, lambda: False))

    def take_in(self) -> None:
        """Raises InputError, and has then recorded nothing."""
        study, handouts = self._study, self._handouts
        with self._in_folder():
            self._seen = pending.content_of(self._table)
            is_blank = pending.digest_of(self._seen) == handouts.digest
            tables = [path for path in tables_in(self._model.folder) if not (is_blank and path == self._table)]
            try:
                returns = intake.new_returns(study.study, self._model, study.ledger, handouts, tables)
            except InputError as error:
                raise InputError(f"{error} Nothing was taken in, and the files are as you left them.") from None
        if returns:
            study.begin(self.workers)
            intake.record(study.ledger, returns)
            self.evaluations, self.failures = len(returns), sum(found.attempt.failed for found in returns)
            counts = {"failed": self.failures, "collapsed": sum(found.attempt.collapsed for found in returns)}
            among = " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
            log.info("Took in %s%s.", counted(len(returns), "run"), f" ({among})" * bool(among))

    def is_requested(self, ledger: Ledger, key: str) -> bool:
        return key in self._wanted

    def request(
        self,
        ledger: Ledger,
        key: str,
        inputs: Mapping[str, Value],
        origin: Origin,
        priority: tuple[int, ...],
        to: Waiter,
    ) -> None:
        if key not in self._wanted:
            self._wanted[key] = _Wanted(inputs, origin, priority)
            self._unrendered.append(key)
        self._wanted[key].priority = min(priority, self._wanted[key].priority)
        self._wanted[key].waiters.append(to)
        self.has_news = True

    def withdraw(self, ledger: Ledger, key: str, waiter: Waiter) -> None:
        self._wanted[key].waiters.remove(waiter)
        if not self._wanted[key].waiters:
            del self._wanted[key]

    def send(self) -> bool:
        """A point that the templates cannot write is a failed run, as with any solver."""
        keys, self._unrendered, self.has_news, before = self._unrendered, [], False, self.evaluations
        ledger = self._study.ledger
        for key in filter(self._wanted.__contains__, keys):
            try:
                self._model.decks.render(self._wanted[key].inputs)
            except RunFailed as failed:
                wanted, attempt = self._wanted.pop(key), Attempt(None, failed.failure, time.time(), 0.0)
                ledger.record(wanted.origin, Job(key, wanted.inputs, ledger.runs(key), ledger.store.runs_dir), attempt)
                self._count(ledger, attempt)
                for waiter in wanted.waiters:
                    waiter.receive(key, attempt)
        return self.evaluations > before

    @property
    def waits_for_user(self) -> bool:
        return bool(self._wanted)

    def hand_out(self) -> str | None:
        """Bring the folder up to date. Returns what is awaited, in words."""
        handouts, before = self._handouts, self._handouts.awaited
        with self._in_folder():
            if pending.content_of(self._table) != self._seen:
                raise RunStopped(f"{self._table} was saved again meanwhile. Repeat the command to take it in.")
            runs = self._most_pressing()
            content = pending.table_of(runs) if runs else None
            is_blank = pending.digest_of(self._seen) == handouts.digest
            handouts.awaited, handouts.table = [run.number for run in runs], str(self._table)
            if runs or before:
                handouts.digest = pending.digest_of(content)
                handouts.save(self._study.store)  # before anybody can see a new number
            for run in runs if self._model.has_folders else ():
                self._make_folder(run)
            if content != self._seen:
                self._replace_table(content, is_blank=is_blank)
        return self._what_to_do(runs) if runs else None

    def _most_pressing(self) -> list[Handout]:
        """A run that is out already keeps its number and its place."""
        ledger, handouts, fingerprint = self._study.ledger, self._handouts, self._model.fingerprint
        out = {r.key: r for r in handouts.runs if r.fingerprint == fingerprint and not intake.is_back(r, ledger)}
        ranks = {key: (each.priority[0], key not in out, each.priority) for key, each in self._wanted.items()}
        taken = [int(path.name) for path in self._model.folder.glob("*") if path.name.isdecimal()]  # another store's
        number, now = max([0, *taken, *(run.number for run in handouts.runs)]), time.time()
        keys = sorted(ranks, key=ranks.__getitem__)[: handouts.width]
        for key in (key for key in keys if key not in out):
            inputs, origin, number = self._wanted[key].inputs, self._wanted[key].origin, number + 1
            made_for = origin.case, origin.purpose, origin.behind
            out[key] = Handout(number, key, inputs, *made_for, ledger.runs(key), now, fingerprint)
            handouts.runs.append(out[key])
        return sorted((out[key] for key in keys), key=lambda run: run.number)

    def _make_folder(self, run: Handout) -> None:
        """Whole or not at all, and never over one that is there."""
        folder, partial = (self._model.folder / name for name in (str(run.number), f".{run.number}.partial"))
        if not folder.exists():
            shutil.rmtree(partial, ignore_errors=True)
            self._model.fill(partial, run.inputs)
            partial.rename(folder)

    def _replace_table(self, content: bytes | None, *, is_blank: bool) -> None:
        if self._seen is not None:
            self._table.unlink() if is_blank else pending.move_aside(self._table)
        if content is not None:
            self._table.parent.mkdir(parents=True, exist_ok=True)
            replace_file(self._table, content)

    def _what_to_do(self, runs: Sequence[Handout]) -> str:
        settings = self._model.settings
        outputs = listed(settings.needed or settings.outputs or ["g"])
        folders = ", or leave the solver's files in each run's folder" * bool(settings.outputs)
        return (
            f"Waiting for {counted(len(runs), 'run')} in {_short(self._table)}. Add a column for {outputs}{folders}, "
            "and repeat the command. A column headed status may say failed or collapse."
        )

    @contextmanager
    def _in_folder(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = "Close any program that has its files open, check its permissions and room, and repeat the command"
            raise InputError(f"model.offline: cannot use {self._model.folder}: {error}. {remedy}.") from None


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
