"""What Python models share, whether they run in a child process or directly."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.models import signs
from reliability_dask.models.base import Model, UnknownInput, chosen_inputs, folder_name
from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.run_text import INPUTS_FILE, LOG_FILES, RunText, tail_of
from reliability_dask.models.sources import JSON_FILE, read_json
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import NOT_THE_MODELS, Attempt, Failure, Job, Value
from reliability_dask.records.inputs.model_settings import ModelSettings
from reliability_dask.records.spelling import closest, listed


class FunctionModel(Model):
    def _attempt(self, job: Job, reply: Mapping[str, Any], log: bytes) -> Attempt:
        """A function has no folder of its own, so one is made only where there is something to look at."""
        outputs, failure = None, None
        kind, message, traceback = reply.get("failure", (None, "", ""))
        log += traceback.encode(errors="replace")
        try:
            signs.check_printed(log.decode(errors="replace"), self.settings)
            if kind:
                raise RunFailed(kind, message)
            outputs = self.checked(reply["value"])
        except RunFailed as failed:
            failure = Failure(failed.failure.kind, failed.failure.message, tail_of(log))
        is_kept = self.settings.keep == "all" or (failure and self.settings.keep == "failed")
        if not is_kept or (failure and failure.kind in NOT_THE_MODELS):
            return Attempt(outputs, failure, reply["started"], reply["seconds"])
        folder = job.runs_dir / folder_name(job)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / INPUTS_FILE).write_text(json.dumps(dict(job.inputs), default=np.ndarray.tolist))
        (folder / LOG_FILES["stdout"]).write_bytes(log)
        if "value" in reply:
            (folder / JSON_FILE).write_text(json.dumps(reply["value"], default=np.ndarray.tolist))
        return Attempt(outputs, failure, reply["started"], reply["seconds"], folder.name)

    def _read_folder(self, folder: Path) -> Mapping[str, Value] | None:
        text = RunText(folder, {name: [file] for name, file in LOG_FILES.items()})
        signs.check_printed(text.whole("stdout") if text.has("stdout") else "", self.settings)
        return self.checked(read_json(text)) if text.has(JSON_FILE) else None


def function_inputs(settings: ModelSettings, available: Sequence[str], signature: Mapping[str, Any]) -> tuple[str, ...]:
    if signature["positional"]:
        raise BadKey(
            "model.python", f"it is called by keyword, so {signature['positional'][0]} cannot be positional-only."
        )
    inputs = chosen_inputs(settings, available, available if signature["takes_all"] else signature["named"])
    for name in signature["required"]:
        if name not in available:
            remedy = f"Did you mean {close}?" if (close := closest(name, available)) else ""
            remedy = remedy or f"Name its arguments after those that it reads: {listed(available)}."
            problem = f"the function's argument {name!r} is not a variable or parameter. {remedy}"
            raise UnknownInput("model.python", problem, name)
        if name not in inputs:
            raise BadKey("model.inputs", f"the function needs {name}. Add it to the list.")
    for name in () if signature["takes_all"] else inputs:
        if name not in signature["named"]:
            raise BadKey("model.inputs", f"the function has no argument {name}. Remove it from the list.")
    if not inputs:
        raise BadKey("model.python", f"the function reads nothing. Name its arguments after {listed(available)}.")
    return inputs


def check_reference(settings: ModelSettings) -> None:
    where, _, name = settings.python.rpartition(":")
    if not where or not name:
        raise BadKey("model.python", f'{settings.python!r} names no function. Write "file.py:function".')
    if where.endswith(".py") and not (settings.study_dir / where).is_file():
        raise BadKey("model.python", f"there is no {settings.study_dir / where}. Paths are relative to the study file.")
