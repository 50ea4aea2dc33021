"""An external program, run in a fresh folder for each evaluation."""

import json
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from reliability_dask.models import command_line, dakota, outputs
from reliability_dask.models.base import Model, chosen_inputs, folder_name
from reliability_dask.models.decks import Decks
from reliability_dask.models.fingerprint import file_digest, text_digest
from reliability_dask.models.outputs import LOGS, RunFailed
from reliability_dask.models.process import Supervised, await_readable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.evaluation import NOT_THE_MODELS, Attempt, Cancelled, Job
from reliability_dask.records.model_settings import ModelSettings

COMPLETION = ".completed.json"  # left by the supervisor when the command exits with status 0


class CommandModel(Model):
    def __init__(self, settings: ModelSettings, available: Sequence[str]) -> None:
        self.decks = Decks(settings.study_dir, settings.templates, available)
        reads_all = not settings.templates or settings.protocol == "dakota"
        inputs = chosen_inputs(settings, available, available if reads_all else self.decks.names)
        if unlisted := self.decks.names - set(inputs):
            raise BadKey("model.inputs", f"a template uses {min(unlisted)}. Add it to the list.")
        if not inputs:
            raise BadKey("model.templates", "they use no variable or parameter. Write {{ NAME }}, or set model.inputs.")
        self._command = command_line.resolved(settings, _placed_names(settings))
        parts = command_line.fingerprint_parts(settings, self._command)
        sources = self.decks.sources
        parts |= {f"template: {name}": text_digest(sources[source]) for name, source in settings.templates.items()}
        parts |= {f"included: {s}": text_digest(sources[s]) for s in sources if s not in settings.templates.values()}
        parts |= {f"file: {Path(f).name}": file_digest(settings.study_dir / f, "model.files") for f in settings.files}
        super().__init__(settings, inputs, " ".join(settings.command or ()), parts)
        self.outputs = tuple(settings.outputs) or settings.responses or None

    def check_runnable(self) -> None:
        command_line.check_program(self._command[0])

    def _run(self, job: Job, cancelled: Cancelled) -> Attempt:
        kept = job.runs_dir / folder_name(job)
        shutil.rmtree(kept, ignore_errors=True)  # what a run that was cut off left
        if job.scratch is None:
            kept.mkdir(parents=True)
            return self._run_in(kept, job, cancelled)
        scratch = os.path.expanduser(os.path.expandvars(job.scratch))
        if "$" in scratch:
            raise OSError(f"cluster.scratch names an environment variable that is not set: {scratch}")
        scratch = os.path.join(self.settings.study_dir, scratch)
        os.makedirs(scratch, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="reliability-dask-", dir=scratch) as folder:
            attempt = self._run_in(Path(folder), job, cancelled)
            if attempt.folder and self.settings.keep != "none":
                with suppress(OSError):  # the outputs matter more than the files
                    shutil.copytree(folder, kept, symlinks=True)
        return attempt

    def _run_in(self, folder: Path, job: Job, cancelled: Cancelled) -> Attempt:
        started = time.time()
        try:
            self._fill(folder, job)
            self._execute(folder, job, cancelled)
            found = self._read_outputs(folder)
            if not (folder / COMPLETION).exists():  # then the number that was read may have been cut short too
                raise OSError(f"nothing more can be written to {folder}, whose disk may be full")
            return Attempt(found, None, started, time.time() - started, folder_name(job))
        except RunFailed as failed:
            if failed.failure.kind in NOT_THE_MODELS:
                shutil.rmtree(folder, ignore_errors=True)
                return Attempt(None, failed.failure, started, 0.0)
            failure = replace(failed.failure, log_tail=outputs.log_tail(*(folder / log for log in LOGS.values())))
            if failure.kind != "timeout":
                _require_room(folder.parent)
            return Attempt(None, failure, started, time.time() - started, folder_name(job))

    def _fill(self, folder: Path, job: Job) -> None:
        (folder / "inputs.json").write_text(json.dumps(dict(job.inputs), indent=1))
        if self.settings.protocol == "dakota":
            # Drivers name their own work folders after this number, so it must differ from run to run.
            evaluation = int(text_digest(folder_name(job)), 16) % (2**31 - 1) + 1
            (folder / dakota.PARAMETERS).write_bytes(
                dakota.parameters_file(job.inputs, self.settings.responses, evaluation)
            )
        for name in self.settings.files:  # copies, since a solver may write to them
            source = self.settings.study_dir / name
            shutil.copytree(source, folder / source.name) if source.is_dir() else shutil.copy(source, folder)
        for name, deck in self.decks.render(job.inputs).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(deck)
        if self._command[0].startswith("./") and (program := folder / self._command[0]).exists():
            program.chmod(program.stat().st_mode | stat.S_IXUSR)

    def _execute(self, folder: Path, job: Job, cancelled: Cancelled) -> None:
        files = [dakota.PARAMETERS, dakota.RESULTS] if self.settings.protocol == "dakota" else []
        command = self._command if self._command[-2:] == files else self._command + files
        with (folder / LOGS["stdout"]).open("wb") as out, (folder / LOGS["stderr"]).open("wb") as err:
            completion, is_scratch = (COMPLETION, self.fingerprint), job.scratch is not None
            process = Supervised(command, folder, job.cores, (out, err), completion=completion, is_scratch=is_scratch)
        try:
            await_readable(process.lifeline, self.settings.timeout, cancelled)
            if status := process.exit_status():
                raise RunFailed("exit", f"The command exited with status {status}.{self._hint(folder)}")
        finally:
            process.close()

    def _hint(self, folder: Path) -> str:
        for name in self._command[1:]:
            if os.path.isfile(self.settings.study_dir / name) and not os.path.exists(folder / name):
                return f' It runs in a fresh folder: write "{{study_dir}}/{name}", or list that file in model.files.'
        return ""

    def _read_outputs(self, folder: Path) -> dict[str, float]:
        settings = self.settings
        outputs.check_log(folder, settings.require, settings.reject)
        if settings.protocol == "dakota":
            found = dakota.read_results(folder, settings.responses)
        else:
            found = outputs.read_patterns(folder, settings.outputs) if settings.outputs else outputs.read_json(folder)
        return outputs.checked_outputs(found, settings.needed)

    def _read_folder(self, folder: Path) -> Mapping[str, float] | None:
        return self._read_outputs(folder) if (folder / COMPLETION).exists() else None

    def _recover_folder(self, job: Job) -> Attempt | None:
        folder = job.runs_dir / folder_name(job)
        with suppress(OSError, ValueError, KeyError, RunFailed):
            ending = json.loads((folder / COMPLETION).read_bytes())
            if ending["label"] == self.fingerprint:
                return Attempt(self._read_outputs(folder), None, ending["started"], ending["seconds"], folder.name)
        return None


def _require_room(folder: Path) -> None:
    """Raises OSError on a full disk. Only a write can tell, since a quota does not show in the free space."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.write(bytes(2**16))
        file.flush()


def _placed_names(settings: ModelSettings) -> set[str]:
    """What an evaluation's folder holds before the command starts."""
    taken = {"inputs.json", *LOGS.values(), COMPLETION}
    for key, names in (("files", [Path(name).name for name in settings.files]), ("templates", settings.templates)):
        for name in names:
            if not name or Path(name).is_absolute() or ".." in Path(name).parts:
                raise BadKey(f"model.{key}", f"{name!r} would lie outside the evaluation's folder. Give a plain name.")
            if name in taken:
                raise BadKey(f"model.{key}", f"the evaluation's folder would get {name} twice. Rename one.")
            taken.add(name)
    results = ["outputs.json"] if not settings.outputs and settings.protocol == "files" else []
    for name in (*results, *(output.file for output in settings.outputs.values())):
        if name in (Path(file).name for file in settings.files):
            raise BadKey("model.files", f"{name} is read as output, so a failed run would pass. Remove it here.")
    return {Path(name).parts[0] for name in taken}
