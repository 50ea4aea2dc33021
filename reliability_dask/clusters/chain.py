"""A submitted study as a chain of jobs.

Each job queues its successor as it starts, so the chain also survives a death that leaves no time to requeue.
"""

import json
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

from reliability_dask.clusters import slurm
from reliability_dask.clusters.batch_systems import BatchSystem, Unavailable, batch_system, named_cluster
from reliability_dask.clusters.job_list import last_words
from reliability_dask.clusters.submitting import Submitter, for_seconds
from reliability_dask.records.durable import replace_file
from reliability_dask.records.errors import InputError, ReliabilityError, RunStopped
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

log = logging.getLogger(__name__)

RECORD, SCRIPT = "chain.json", "driver.sh"
MOST_FRUITLESS = 3  # jobs in a row that die before they record anything
SUBMIT_PATIENCE = 120.0  # seconds for which somebody who waits for a submission keeps trying


@dataclass
class Chain:
    kind: str
    folders: list[str]  # each store's jobs folder; all hold this record, and the first has the script and the logs
    max_jobs: int
    jobs: list[str] = field(default_factory=list)
    work: int = 0  # a count of what was on record when the latest job started
    fruitless: int = 0
    ending: str | None = None  # why no further job follows
    name: str = ""  # of its jobs
    cluster: str | None = None  # as in BatchSystem
    leader: str = ""  # the job that took over last, with the times that it had been requeued

    @classmethod
    def read(cls, job_dir: Path) -> "Chain | None":
        with suppress(OSError, ValueError, TypeError):
            chain = cls(**json.loads((job_dir / RECORD).read_bytes()))
            if str(job_dir.resolve()) in chain.folders:  # a copy of a store has no claim on the original's jobs
                return chain
        return None

    @classmethod
    def submit(cls, settings: ClusterSettings, name: str, job_dirs: Sequence[Path], script: str) -> "Chain":
        folders = [str(folder.resolve()) for folder in job_dirs]
        chain = cls(settings.kind, folders, settings.max_jobs, name=name, cluster=named_cluster(settings))
        for folder in job_dirs:
            folder.mkdir(exist_ok=True)
        (job_dirs[0] / SCRIPT).write_text(script, errors="surrogateescape")
        try:
            chain._queue(None, for_seconds(SUBMIT_PATIENCE))
        except Unavailable as error:
            raise RunStopped(f"{error}\nSubmit again later.") from None
        return chain

    @property
    def system(self) -> BatchSystem:
        return batch_system(self.kind, self.cluster)

    def in_queue(self) -> dict[str, str] | None:
        return self.system.states(self.jobs)

    def lead(self, job: str) -> None:
        self.leader = _incarnation(job)
        self._save()

    def admits(self, job: str) -> bool:
        """Whether a job that has just started is still wanted."""
        earlier = self.jobs[: self.jobs.index(job)] if job in self.jobs else []
        if self.ending is None and earlier and self.kind == "slurm" and slurm.was_cancelled(earlier[-1]):
            self.end(f"Job {earlier[-1]} was cancelled.")
        return self.ending is None

    def take_over(self, job: str, work: int) -> bool:
        """False if the chain is going nowhere."""
        is_first = job == self.jobs[0] and not slurm.restarts()
        self.fruitless = self.fruitless + 1 if not is_first and work == self.work else 0
        self.work = work
        if place := self.jobs.index(job):
            log.info("Job %s takes over from job %s, and repeats no finished run.", job, self.jobs[place - 1])
        if self.fruitless >= MOST_FRUITLESS:
            self.end(f"{self.fruitless} jobs in a row ended with no progress. Check their logs, and cluster.memory.")
        self._save()
        return self.ending is None

    @contextmanager
    def successor_of(self, job: str) -> Iterator[None]:
        """Queue it now, or else as soon as the batch system will have it, while this job gets on with the study."""
        over, tried = threading.Event(), threading.Event()

        def go_on(pause: float) -> bool:
            tried.set()
            return not over.wait(pause) and self.is_led_by(job) and self.ending is None

        def keep_trying() -> None:
            try:
                self._queue(job, go_on)
            except ReliabilityError as error:
                log.warning("No successor could be queued yet. %s", error)
            finally:
                tried.set()

        if len(self.jobs) >= self.max_jobs or self.jobs[-1] != job:
            yield
            return
        thread = threading.Thread(target=keep_trying, name="successor", daemon=True)
        thread.start()
        tried.wait()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def hand_over(self, job: str, patience: float) -> None:
        """This job's time is up, and work remains. It has `patience` seconds left to see to a successor."""
        if self.jobs[-1] != job:
            states = self.in_queue()
            if states is None or states.get(self.jobs[-1]) in ("queued", "running"):
                log.info("Job %s goes on from here.", self.jobs[-1])
            else:
                self.end(self.stuck_job(states) or f"Job {self.jobs[-1]} was cancelled.")
        elif len(self.jobs) >= self.max_jobs:
            self.end(f"cluster.max_jobs = {self.max_jobs} allows no further job. Submit again to go on.")
        else:
            try:
                self._queue(job, for_seconds(patience))
            except (InputError, Unavailable) as error:
                # Where a user may have no further job, Slurm can still run this one again.
                if self.kind == "slurm" and len(self.jobs) + slurm.restarts() < self.max_jobs and slurm.requeue(job):
                    log.info("No successor could be queued, so job %s runs again.", job)
                else:
                    self.end(str(error))

    def end(self, reason: str) -> None:
        """Withdraw the jobs that have not started."""
        self.ending = reason
        with suppress(RunStopped):
            self._save()
        states = self.in_queue()
        waiting = self.jobs[-1:] if states is None else [job for job, state in states.items() if state != "running"]
        with suppress(ReliabilityError):
            waiting += filter(None, [self._submitter.unreported(self.jobs)])
        self.system.cancel([job for job in waiting if job != self.system.own_job()])

    def is_led_by(self, job: str) -> bool:
        """False once a later job has taken over from this one, which must then leave the chain alone."""
        self._refresh()
        return self.leader == _incarnation(job)

    def stuck_job(self, states: dict[str, str]) -> str | None:
        for job, state in states.items():
            if state == "stuck":
                option = "-f" if self.kind == "pbs" else "-j"
                return f"Job {job} could not start. `qstat {option} {job}` says why, while it is in the queue."
        return None

    def unexplained_end(self) -> str:
        """For a chain that has left the queue without a word from its driver."""
        ended = f"Job {self.jobs[-1]} ended with no successor: it was cancelled, or failed as it started."
        return f"{ended} {last_words(Path(self.folders[0]), self.jobs[-1])}".strip()

    @cached_property
    def _submitter(self) -> Submitter:
        return Submitter(self.system, self.name, Path(self.folders[0]))

    def _refresh(self) -> None:
        """`stop` may have ended the chain meanwhile, or another job taken it over."""
        if on_disk := Chain.read(Path(self.folders[0])):
            self.ending, self.leader = self.ending or on_disk.ending, on_disk.leader

    def _queue(self, after: str | None, go_on: Callable[[float], bool]) -> None:
        script = Path(self.folders[0], SCRIPT).read_text(errors="surrogateescape")
        self.jobs.append(self._submitter.insist(script, self.jobs, after, go_on))
        self.cluster = self._submitter.system.cluster
        if after is None or self.is_led_by(after):
            self._save()

    def _save(self) -> None:
        for folder in self.folders:
            try:
                replace_file(Path(folder, RECORD), json.dumps(asdict(self), indent=1).encode())
            except OSError as error:
                raise RunStopped(f"Cannot write to {folder}: {error.strerror}. Make room, and submit again.") from None


def _incarnation(job: str) -> str:
    return f"{job}.{slurm.restarts()}"
