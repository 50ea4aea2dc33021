"""An external program, or a chain of them, run in a fresh folder for each evaluation."""

import json
import logging
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from reliability_dask.models.base import Model, folder_name
from reliability_dask.models.environment import environment_for
from reliability_dask.models.fingerprint import INPUT_ORDER, file_digest, text_digest
from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.process import Supervised, await_readable
from reliability_dask.models.programs import chain, command_line, dakota
from reliability_dask.models.programs.decks import Decks, inputs_of
from reliability_dask.models.programs.progress import completion_file, mirror, numbered
from reliability_dask.models.programs.run_folder import RunFolder
from reliability_dask.models.run_text import INPUTS_FILE, LOG_FILES
from reliability_dask.records.findings.evaluation import NOT_THE_MODELS, Attempt, Cancelled, Job, Value
from reliability_dask.records.inputs.model_settings import ModelSettings

log = logging.getLogger(__name__)

MOST_FAILURES_OF_A_STEP = 2  # on the same files; after that, the steps that made those are in doubt too
BRIEF = 2.0  # seconds; steps that take less are run again in every kept folder, whatever that saves
_KEPT_TEXT = "kept text: "  # in a model's parts, for a template that the first release rendered otherwise


class CommandModel(Model):
    def __init__(self, settings: ModelSettings, available: Sequence[str]) -> None:
        self.decks = Decks(settings, available)
        inputs = inputs_of(self.decks, settings, available)
        self._links = chain.links_of(settings, self.decks)
        description = "; ".join(" ".join(step.command) for step in settings.steps)
        parts = self._links[0].parts | ({INPUT_ORDER: " ".join(inputs)} if settings.protocol == "dakota" else {})
        arguments = [path for link in self._links for path in link.arguments]
        self.source_files = tuple(settings.study_dir / name for name in self.decks.sources)
        self.shared_scripts = tuple(chain.shared_scripts(settings, self._links))
        super().__init__(settings, inputs, description, parts, self._links[-1].digest, arguments)
        self.fingerprint_parts |= {_KEPT_TEXT + name: "yes" for name in self.decks.with_text_like_comments()}
        self.outputs = tuple(settings.outputs) or settings.responses or None
        self.warnings = tuple(self.decks.warnings)

    @property
    def time_limit(self) -> float | None:
        limits = [step.timeout or self.settings.timeout for step in self.settings.steps]
        return None if None in limits else sum(filter(None, limits))

    def setting(self) -> dict[str, str]:
        """With each program that counts by its name alone, where this machine has it."""
        setting = super().setting() | {f"the {INPUT_ORDER}": " ".join(self.inputs)}
        for program in (link.command[0] for link in self._links):
            if (found := shutil.which(program)) and Path(found) not in self.declared_files and program[:2] != "./":
                size = os.path.getsize(found)
                is_script = size <= chain.LONGEST_SCRIPT and os.access(found, os.R_OK)
                setting[f"the program {program}"] = file_digest(Path(found), "model") if is_script else str(size)
        return setting

    def doubts_of(self, parts: Mapping[str, str]) -> list[str]:
        warnings = []
        for name in self.decks.with_text_like_comments():
            if _KEPT_TEXT + name not in parts and parts.items() >= self._links[0].parts.items():
                problem = f"The release that began this store took text such as ${{#list}} in {name} for a comment."
                warnings.append(f"{problem} Its decks may have lacked lines, so start a new store.")
        return warnings

    def check_runnable(self) -> None:
        for link in self._links:
            command_line.check_program(link.command[0], f"{link.step.key}.command")

    def folder(self, path: Path) -> RunFolder:
        return RunFolder(path, self.settings, self._links)

    def is_cheap_to_continue(self, runs_dir: Path, attempt: Attempt) -> bool:
        if attempt.folder is None or attempt.outputs is None:
            return False
        progress = self.folder(runs_dir / attempt.folder).progress
        endings = progress.endings(self.fingerprint)
        saved = sum(ending["seconds"] for ending in endings)
        return bool(endings) and attempt.seconds - saved < max(saved, BRIEF) and progress.has_files_for(len(endings))

    def discard(self, job: Job) -> None:
        """Where a later step met trouble that was the machine's, the steps before it wait for the next try."""
        progress = self.folder(job.runs_dir / folder_name(job)).progress
        with suppress(OSError):
            if progress.has_blame():
                progress.forgive()
                shutil.rmtree(_waiting_folder(job), ignore_errors=True)
                progress.folder.rename(_waiting_folder(job))
        super().discard(job)

    def recorded(self, job: Job, attempt: Attempt) -> None:
        super().recorded(job, attempt)
        if len(self._links) > 1 and not (attempt.failure and attempt.failure.kind in NOT_THE_MODELS):
            shutil.rmtree(_waiting_folder(job), ignore_errors=True)

    def reread(self, runs_dir: Path, attempt: Attempt, reader: str) -> Attempt | None:
        read = super().reread(runs_dir, attempt, reader)
        is_gone = attempt.folder is not None and not (runs_dir / attempt.folder).exists()
        if read is None and is_gone and len(self._links) > 1 and self.settings.keep != "all":
            _advise_keeping(runs_dir)
        return read

    def _run(self, job: Job, cancelled: Cancelled) -> Attempt:
        kept = job.runs_dir / folder_name(job)
        finished = self._take_over(kept, job)
        if not finished:
            shutil.rmtree(kept, ignore_errors=True)  # what a run that was cut off left
        if job.scratch is None:
            return self._run_in(kept, finished, job, cancelled, lambda: None)
        with tempfile.TemporaryDirectory(prefix="reliability-dask-", dir=self._scratch(job.scratch)) as name:
            folder = Path(name)

            def keep() -> None:
                if self.settings.keep != "none":
                    with suppress(OSError):  # the outputs matter more than the files
                        mirror(folder, kept)

            if finished:
                mirror(kept, folder)
            attempt = self._run_in(folder, finished, job, cancelled, keep)
            if attempt.folder or self.folder(folder).progress.has_blame():
                keep()
        return attempt

    def _scratch(self, written: str) -> str:
        scratch = os.path.expanduser(os.path.expandvars(written))
        if "$" in scratch:
            raise OSError(f"cluster.scratch names an environment variable that is not set: {scratch}")
        scratch = os.path.join(self.settings.study_dir, scratch)
        os.makedirs(scratch, exist_ok=True)
        return scratch

    def _take_over(self, path: Path, job: Job) -> int:
        """Give this job's folder the steps that still hold from the point's latest try, and return their number.

        That try's folder stays as it is, since it is on record, or a worker that fell silent may still write to it.
        """
        earlier = (job.runs_dir / folder_name(replace(job, attempt=each)) for each in reversed(range(job.attempt)))
        tries = (self.folder(each).progress for each in (path, _waiting_folder(job), *earlier))
        latest = next((progress for progress in tries if progress.endings(self.fingerprint)), None)
        if not latest or len(self._links) == latest.begun() == 1 or latest.most_failures() >= MOST_FAILURES_OF_A_STEP:
            return 0
        if latest.folder != path:
            shutil.rmtree(path, ignore_errors=True)
            mirror(latest.folder, path, by_links=True)
        folder = self.folder(path)
        progress, finished = folder.progress, len(folder.progress.endings(self.fingerprint))
        if finished == len(self._links) == progress.begun():  # so it failed in its outputs
            finished -= 1
        for count in range(finished, 0, -1):
            if progress.rewind(count):
                with suppress(RunFailed):
                    folder.check_steps(range(count))
                    return count
        return 0

    def _run_in(
        self, path: Path, finished: int, job: Job, cancelled: Cancelled, between_steps: Callable[[], None]
    ) -> Attempt:
        folder, started, step = self.folder(path), time.time(), len(self._links) - 1
        earlier = sum(ending["seconds"] for ending in folder.progress.endings()[:finished])
        path.mkdir(parents=True, exist_ok=True)
        outputs = failure = None
        try:
            for step in range(finished, len(self._links)):
                if step > finished:
                    between_steps()
                self._run_step(folder, step, job, cancelled)
            outputs = folder.outputs()
        except RunFailed as failed:
            failure = replace(failed.failure, log_tail=folder.log_tail(step))
            if failure.kind in NOT_THE_MODELS:
                if step == 0:  # later on, there are finished steps for the next try
                    shutil.rmtree(path, ignore_errors=True)
                elif failure.kind != "cancelled":
                    folder.progress.blame(step, counts=False)
                return Attempt(None, failure, started, 0.0)
            if failure.kind != "timeout":
                _require_room(path.parent)
        folder.progress.blame(step) if failure else folder.progress.forgive()
        # By the start of its first step, the driver tells a run that was continued from a new one.
        first = next((ending["started"] for ending in folder.progress.endings()), started)
        return Attempt(outputs, failure, first, earlier + time.time() - max(started, first), folder_name(job))

    def _run_step(self, folder: RunFolder, step: int, job: Job, cancelled: Cancelled) -> None:
        """Raises RunFailed. What the text says counts for more than how the program ended."""
        folder.progress.begin(step)
        self._fill(folder.path, step, job)
        try:
            with self.snapshot.standing_in(self._links[step].command) as command:
                self._execute(command, folder.path, step, job, cancelled)
        except RunFailed as failed:
            if failed.failure.kind in NOT_THE_MODELS:
                raise
            folder.check_fate([step])
            raise folder.explained(failed, step) from None
        if not (folder.path / completion_file(step)).exists():  # then its results may have been cut short too
            raise OSError(f"nothing more can be written to {folder.path}, whose disk may be full")
        folder.check_steps([step])

    def _fill(self, folder: Path, step: int, job: Job) -> None:
        link = self._links[step]
        if step == 0:
            (folder / INPUTS_FILE).write_text(json.dumps(dict(job.inputs), indent=1, default=np.ndarray.tolist))
        if step == 0 and self.settings.protocol == "dakota":
            # Drivers name their own work folders after this number, so it must differ from run to run.
            evaluation = int(text_digest(folder_name(job)), 16) % (2**31 - 1) + 1
            (folder / dakota.PARAMETERS).write_bytes(dakota.parameters_file(job.inputs, self.settings, evaluation))
        for name in link.files:  # copies, since a solver may write to them
            source = self.snapshot.source(self.settings.study_dir / name)
            shutil.copytree(source, folder / source.name) if source.is_dir() else shutil.copy(source, folder)
        self.decks.write(folder, job.inputs, link.templates)
        if link.command[0].startswith("./") and (program := folder / link.command[0]).exists():
            program.chmod(program.stat().st_mode | stat.S_IXUSR)

    def _execute(self, command: Sequence[str], folder: Path, step: int, job: Job, cancelled: Cancelled) -> None:
        link, settings = self._links[step], self.settings
        environment = environment_for(folder, job.cores, job.ranks)
        if settings.protocol == "dakota":
            environment = dakota.environment(environment, settings.study_dir)
        stdout, stderr = (folder / numbered(file, step) for file in LOG_FILES.values())
        with stdout.open("wb") as out, stderr.open("wb") as err:
            process = Supervised(
                command_line.with_sizes(command, job),
                folder,
                environment,
                (out, err),
                completion=(completion_file(step), self.fingerprint),
                is_scratch=job.scratch is not None,
            )
        try:
            key = f"{link.step.key if link.step.timeout else 'model'}.timeout"
            await_readable(process.lifeline, link.step.timeout or settings.timeout, cancelled, key)
            if status := process.exit_status():
                raise RunFailed("exit", f"The command exited with status {status}.{self._hint(folder, link.command)}")
        finally:
            process.close()

    def _hint(self, folder: Path, command: Sequence[str]) -> str:
        for name in command[1:]:
            if os.path.isfile(self.settings.study_dir / name) and not os.path.exists(folder / name):
                return f' It runs in a fresh folder: write "{{study_dir}}/{name}", or list that file in model.files.'
        return ""

    def _read_folder(self, folder: Path) -> Mapping[str, Value] | None:
        return self.folder(folder).read_again()

    def _recover_folder(self, job: Job) -> Attempt | None:
        folder = self.folder(job.runs_dir / folder_name(job))
        endings = folder.progress.endings(self.fingerprint)
        with suppress(OSError, RunFailed):
            if len(endings) == len(self._links) and (outputs := folder.read_again()):
                seconds = sum(ending["seconds"] for ending in endings)
                return Attempt(outputs, None, endings[0]["started"], seconds, folder.path.name)
        return None


def _waiting_folder(job: Job) -> Path:
    return job.runs_dir / f"{job.key}-unfinished"


@cache
def _advise_keeping(runs_dir: Path) -> None:
    log.warning(
        "The steps or outputs have changed, and folders of earlier runs are no longer in %s, so those runs start again "
        'from the first step. With keep = "all" in [model], only the edited steps would run.',
        runs_dir,
    )


def _require_room(folder: Path) -> None:
    """Raises OSError on a full disk. Only a write can tell, since a quota does not show in the free space."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.write(bytes(2**16))
        file.flush()
