"""What every model with runs behind it shares: its identity, its retries, and the files that outlive a kill."""

import errno
import os
import shutil
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from reliability_dask.models import gradients, python_host
from reliability_dask.models.fingerprint import declared_parts, extraction_digest, text_digest
from reliability_dask.models.outputs import RunFailed, checked_outputs, is_lasting
from reliability_dask.models.snapshot import FileSnapshot
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.durable import replace_file
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import NOT_THE_MODELS, Attempt, Cancelled, Failure, Job, Value
from reliability_dask.records.inputs.model_settings import ModelSettings
from reliability_dask.records.spelling import suggestion

OFTEN_PASSING = ("timeout", "crash", "exit", "missing-output", "bad-output")


class UnknownInput(BadKey):
    """The model reads a name that has no value before a run."""

    def __init__(self, key: str, problem: str, name: str = "") -> None:
        super().__init__(key, problem)
        self.name = name


class Model(ABC):
    """It travels to the workers with each job, so it holds plain data only."""

    supervised = True  # runs in a process of its own, which can be ended
    outputs: tuple[str, ...] | None = None  # None where only a run can tell
    warnings: tuple[str, ...] = ()  # of what looks wrong, though it can be run
    source_files: tuple[Path, ...] = ()  # its templates or modules, of which a store keeps a copy whatever their size
    shared_scripts: tuple[Path, ...] = ()  # of later steps, which an earlier step may use too

    def __init__(
        self,
        settings: ModelSettings,
        inputs: Sequence[str],
        description: str,
        parts: Mapping[str, str],
        later_steps: str = "",  # their digest. Like a pattern, they only read what the first step has left.
        arguments: Sequence[Path] = (),  # the files in its commands
    ) -> None:
        self.settings = settings
        self.inputs = tuple(inputs)
        self.description = description
        self.fingerprint_parts = dict(parts) | declared_parts(settings)
        depends = [settings.study_dir / name for step in settings.steps for name in step.depends]
        depends += [settings.study_dir / name for name in settings.depends]
        files = [settings.study_dir / name for name in settings.files]
        self.declared_files = tuple(dict.fromkeys([*self.source_files, *arguments, *files, *depends]))
        self.snapshot = FileSnapshot(files, arguments, depends)
        self.fingerprint = text_digest(sorted(self.fingerprint_parts.items()))
        self._extraction = extraction_digest(settings, self.inputs, later_steps)
        # `last` and `empty = 0` change no outputs that could be read without them, so only failed runs are read again.
        eased = [(n, s.last, s.empty) for n, s in sorted(settings.outputs.items()) if s.last or s.empty == 0]
        self.reader = f"{self._extraction}:{text_digest(settings.needed and sorted(settings.needed), *eased)}"

    @property
    def time_limit(self) -> float | None:
        """The seconds after which a whole run has been ended for certain."""
        return self.settings.timeout

    @property
    def gradients(self) -> Mapping[str, str]:
        """By output, the array output that holds its derivatives."""
        return self.settings.gradients

    def jacobians(self, inputs: Mapping[str, Value], outputs: Mapping[str, Value]) -> dict[str, Matrix]:
        """Of one run, with columns in the order of `self.inputs`, and NaN for what it left out. Raises BadKey."""
        return gradients.jacobians(self.gradients, {name: inputs[name] for name in self.inputs}, outputs)

    def checked(self, outputs: Any) -> dict[str, Value]:
        """Raises RunFailed."""
        return checked_outputs(outputs, self.settings.needed, self.gradients.values())

    def setting(self) -> dict[str, str]:
        """What the fingerprint leaves out, since it seldom matters: where each declared file lies, for one."""
        home = self.settings.study_dir.resolve()
        places = {path.name: path.resolve() for path in reversed(self.declared_files)}
        return {
            f"the place of {name}": str(path.relative_to(home) if path.is_relative_to(home) else path)
            for name, path in places.items()
        }

    def doubts_of(self, parts: Mapping[str, str]) -> list[str]:
        """Warnings about the runs of a store with these `fingerprint_parts`."""
        return []

    @abstractmethod
    def _run(self, job: Job, cancelled: Cancelled) -> Attempt: ...

    def _read_folder(self, folder: Path) -> Mapping[str, Value] | None:
        """The outputs of a kept run that came to its end, or None. Raises RunFailed."""
        return None

    def _recover_folder(self, job: Job) -> Attempt | None:
        return None

    def check_runnable(self) -> None:  # noqa: B027
        """Raises InputError. Asked only when a run is needed, so that results can be read where there is no solver."""

    def warm_up(self, cores: int, ranks: int = 1) -> None:  # noqa: B027
        """Make one slot of this worker ready."""

    def release(self) -> None:  # noqa: B027
        """End what `warm_up` and the runs left waiting in this process."""

    def evaluate(self, job: Job, cancelled: Cancelled) -> Attempt:
        """Run on a worker. The outcome is on disk before it is returned."""
        try:
            attempt = self.recover(job) or self._run_unedited(job, cancelled)  # Dask may send a task twice
            _blame_full_disk(attempt.failure)
        except OSError as error:
            shutil.rmtree(job.runs_dir / folder_name(job), ignore_errors=True)  # it may be spoilt, and takes room
            self.recorded(job, self.lost(job, "It does not count."))
            return Attempt(None, Failure("not-started", f"On {socket.gethostname()}: {error}"), time.time(), 0.0)
        attempt = replace(attempt, worker=socket.gethostname())
        if not (attempt.failure and attempt.failure.kind in NOT_THE_MODELS):
            note = {"model": [self.fingerprint, self.reader], "attempt": asdict(attempt)}
            with suppress(OSError):  # the driver will record it all the same
                job.runs_dir.mkdir(exist_ok=True)
                replace_file(_note_of(job), python_host.dumps(note), sync=False)
        return attempt

    def _run_unedited(self, job: Job, cancelled: Cancelled) -> Attempt:
        """A run during which one of its files was edited is made again, from the snapshot."""
        edited = self.snapshot.edited()
        attempt = self._run(job, cancelled)
        if set(self.snapshot.edited()) <= set(edited):
            return attempt
        shutil.rmtree(job.runs_dir / folder_name(job), ignore_errors=True)
        return self._run_unedited(job, cancelled)

    def discard(self, job: Job) -> None:
        """Remove what is left of a run that does not count."""
        shutil.rmtree(job.runs_dir / folder_name(job), ignore_errors=True)

    def recover(self, job: Job) -> Attempt | None:
        """The outcome of this very attempt, if it ended and the driver never heard of it."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = python_host.loads(_note_of(job).read_bytes())
            if note["model"] == [self.fingerprint, self.reader]:
                failure = note["attempt"].pop("failure")
                return Attempt(**note["attempt"], failure=failure and Failure(**failure))
        return self._recover_folder(job)

    def recorded(self, job: Job, attempt: Attempt) -> None:
        with suppress(OSError):
            _note_of(job).unlink()
        if self.settings.keep == "none" and attempt.folder:
            shutil.rmtree(job.runs_dir / attempt.folder, ignore_errors=True)

    def reread(self, runs_dir: Path, attempt: Attempt, reader: str) -> Attempt | None:
        """An attempt that `reader` read, as it reads now. None if that takes another run."""
        is_read_alike = reader.split(":")[0] == self._extraction  # only the limit states need other outputs
        if is_read_alike and attempt.collapsed:
            return attempt
        if is_read_alike and attempt.outputs is not None:
            with suppress(RunFailed):
                return replace(attempt, outputs=self.checked(attempt.outputs))
        if attempt.folder is None or not (runs_dir / attempt.folder).is_dir():
            return None
        try:
            outputs = self._read_folder(runs_dir / attempt.folder)
        except RunFailed as failed:
            is_models = failed.failure.kind not in NOT_THE_MODELS
            return replace(attempt, outputs=None, failure=failed.failure) if is_models else None
        return None if outputs is None else replace(attempt, outputs=outputs, failure=None)

    def is_cheap_to_continue(self, runs_dir: Path, attempt: Attempt) -> bool:
        """Whether a run that `reread` cannot read lacks only some steps that take little of its time."""
        return False

    def retries(self, failure: Failure, *, seems_broken: bool) -> int:
        if failure.kind == "collapse":  # an answer
            return 0
        if self.settings.retries is not None:
            return self.settings.retries
        return int(failure.kind in OFTEN_PASSING and not is_lasting(failure) and not seems_broken)

    def lost(self, job: Job, reason: str) -> Attempt:
        return Attempt(None, Failure("worker-lost", reason), time.time(), 0.0)

    def prune(self, runs_dir: Path, folders: Iterable[str]) -> None:
        """Successful runs that are no longer of interest."""
        for folder in folders if self.settings.keep != "all" else ():
            shutil.rmtree(runs_dir / folder, ignore_errors=True)


def _blame_full_disk(failure: Failure | None) -> None:
    """The model's own words count, because another run's end may have made room again by now."""
    for number in (errno.ENOSPC, errno.EDQUOT):
        if failure and os.strerror(number) in failure.message + failure.log_tail:
            raise OSError(number, os.strerror(number))


def folder_name(job: Job) -> str:
    return f"{job.key}-{job.attempt + 1}"


def _note_of(job: Job) -> Path:
    return job.runs_dir / f"{folder_name(job)}.json"


def chosen_inputs(settings: ModelSettings, available: Sequence[str], default: Iterable[str]) -> tuple[str, ...]:
    """In the study's order, unless they go by position: then in that of model.inputs, or else of `default`."""
    for name in settings.inputs or ():
        if name not in available:
            problem = f"{name!r} is not a variable or parameter. {suggestion(name, available)}"
            raise UnknownInput("model.inputs", problem, name)
    wanted = dict.fromkeys(default if settings.inputs is None else settings.inputs)
    is_positional = settings.gradients or settings.protocol == "dakota"
    order, among = (wanted, set(available)) if is_positional else (available, wanted.keys())
    return tuple(name for name in order if name in among)
