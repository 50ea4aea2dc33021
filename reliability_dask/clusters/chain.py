"""A submitted study as a chain of jobs.

Each job queues its successor as it starts, so the chain also survives a death that leaves no time to requeue.
"""

import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from reliability_dask.clusters import slurm
from reliability_dask.clusters.batch_systems import SYSTEMS, BatchSystem
from reliability_dask.clusters.job_list import last_words
from reliability_dask.records.durable import replace_file
from reliability_dask.records.errors import InputError, RunStopped

log = logging.getLogger(__name__)

RECORD, SCRIPT = "chain.json", "driver.sh"
MOST_FRUITLESS = 3  # jobs in a row that die before they record anything


@dataclass
class Chain:
    kind: str
    folders: list[str]  # each store's jobs folder; all hold this record, and the first has the script and the logs
    max_jobs: int
    jobs: list[str] = field(default_factory=list)
    work: int = 0  # a count of what was on record when the latest job started
    fruitless: int = 0
    ending: str | None = None  # why no further job follows

    @classmethod
    def read(cls, job_dir: Path) -> "Chain | None":
        with suppress(OSError, ValueError, TypeError):
            chain = cls(**json.loads((job_dir / RECORD).read_bytes()))
            if str(job_dir.resolve()) in chain.folders:  # a copy of a store has no claim on the original's jobs
                return chain
        return None

    @classmethod
    def submit(cls, kind: str, job_dirs: Sequence[Path], script: str, max_jobs: int) -> "Chain":
        chain = cls(kind, [str(folder.resolve()) for folder in job_dirs], max_jobs)
        for folder in job_dirs:
            folder.mkdir(exist_ok=True)
        (job_dirs[0] / SCRIPT).write_text(script)
        chain._queue(after=None)
        return chain

    @property
    def system(self) -> BatchSystem:
        return SYSTEMS[self.kind]

    def in_queue(self) -> dict[str, str] | None:
        return self.system.states(self.jobs)

    def admits(self, job: str) -> bool:
        """Whether a job that has just started is still wanted."""
        earlier = self.jobs[: self.jobs.index(job)] if job in self.jobs else []
        if self.ending is None and earlier and self.kind == "slurm" and slurm.was_cancelled(earlier[-1]):
            self.end(f"Job {earlier[-1]} was cancelled.")
        return self.ending is None

    def take_over(self, job: str, work: int) -> bool:
        """Queue a successor. False if the chain is going nowhere."""
        self.fruitless = self.fruitless + 1 if job != self.jobs[0] and work == self.work else 0
        self.work = work
        if place := self.jobs.index(job):
            log.info("Job %s takes over from job %s, and repeats no finished run.", job, self.jobs[place - 1])
        if self.fruitless >= MOST_FRUITLESS:
            self.end(f"{self.fruitless} jobs in a row died with no progress. Check their logs, and cluster.memory.")
        elif len(self.jobs) < self.max_jobs and self.jobs[-1] == job:
            try:
                self._queue(after=job)
            except InputError as error:
                log.warning("No successor could be queued yet. %s", error)
        self._save()
        return self.ending is None

    def hand_over(self, job: str) -> None:
        """This job's time is up, and work remains."""
        if self.jobs[-1] != job:
            states = self.in_queue()
            if states is None or self.jobs[-1] in states:
                log.info("Job %s goes on from here.", self.jobs[-1])
            else:
                self.end(f"Job {self.jobs[-1]} was cancelled.")
        elif len(self.jobs) >= self.max_jobs:
            self.end(f"cluster.max_jobs = {self.max_jobs} allows no further job. Submit again to go on.")
        else:
            try:
                self._queue(after=job)
            except InputError as error:
                self.end(str(error))

    def end(self, reason: str) -> None:
        """Withdraw the jobs that have not started."""
        self.ending = reason
        with suppress(RunStopped):
            self._save()
        states = self.in_queue()
        waiting = self.jobs[-1:] if states is None else [job for job, state in states.items() if state == "queued"]
        self.system.cancel([job for job in waiting if job != self.system.own_job()])

    def unexplained_end(self) -> str:
        """For a chain that has left the queue without a word from its driver."""
        ended = f"Job {self.jobs[-1]} ended with no successor: it was cancelled, or failed as it started."
        return f"{ended} {last_words(Path(self.folders[0]), self.jobs[-1])}".strip()

    def _queue(self, after: str | None) -> None:
        self.jobs.append(self.system.submit(Path(self.folders[0], SCRIPT), after))
        self._save()

    def _save(self) -> None:
        for folder in self.folders:
            try:
                replace_file(Path(folder, RECORD), json.dumps(asdict(self), indent=1).encode())
            except OSError as error:
                raise RunStopped(f"Cannot write to {folder}: {error.strerror}. Make room, and submit again.") from None
