"""A Python model that a study file names. Even its import happens in a supervised child."""

import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from reliability_dask.models import python_host
from reliability_dask.models.base import folder_name
from reliability_dask.models.functions import hosts
from reliability_dask.models.functions.function import FunctionModel, check_reference, function_inputs
from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.run_text import tail_of
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import NOT_THE_MODELS, Attempt, Cancelled, Failure, Job
from reliability_dask.records.inputs.model_settings import ModelSettings


class PythonModel(FunctionModel):
    def __init__(self, settings: ModelSettings, available: Sequence[str]) -> None:
        greeting = _inspect(settings)
        self._sources = greeting["sources"]
        self._session = secrets.token_hex(8)  # a host that an earlier run left on a worker may hold data of that time
        parts = {**self._sources, "function": settings.python.rpartition(":")[2]}
        self.source_files = tuple(map(Path, greeting["files"]))
        super().__init__(settings, function_inputs(settings, available, greeting), settings.python, parts)

    def warm_up(self, cores: int, ranks: int = 1) -> None:
        host = hosts.Host(self.settings.python, self.settings.study_dir, cores, ranks)
        with suppress(RunFailed):  # the first run reports it
            host.greeting(lambda: False)
        hosts.put_back(self._host_key(cores, ranks), host)

    def release(self) -> None:
        hosts.close_idle()

    def recorded(self, job: Job, attempt: Attempt) -> None:
        super().recorded(job, attempt)
        with suppress(OSError):
            _reply_file(job).unlink()

    def _host_key(self, cores: int, ranks: int) -> tuple[Any, ...]:
        return self.settings.study_dir, self.settings.python, self._session, cores, ranks

    def _run(self, job: Job, cancelled: Cancelled) -> Attempt:
        key = self._host_key(job.cores, job.ranks)
        host = hosts.take(key) or hosts.Host(self.settings.python, self.settings.study_dir, job.cores, job.ranks)
        started, reusable = time.time(), False
        try:
            self._check_import(host, cancelled)
            job.runs_dir.mkdir(parents=True, exist_ok=True)
            request = {"inputs": dict(job.inputs), "note": str(_reply_file(job)), "label": self.fingerprint}
            started = time.time()
            reply = host.call(request, self.settings.timeout, cancelled)
            reusable = True
        except RunFailed as failed:
            kind, message = failed.failure.kind, failed.failure.message
            if kind in NOT_THE_MODELS:
                return Attempt(None, Failure(kind, message), started, 0.0)
            reply = {"failure": [kind, message, ""], "started": started, "seconds": time.time() - started}
        finally:
            log = host.log()
            hosts.put_back(key, host) if reusable else host.close()
        return self._attempt(job, reply, log)

    def _check_import(self, host: hosts.Host, cancelled: Cancelled) -> None:
        """It was imported once before the run began, so a failure now is not this point's."""
        try:
            greeting = host.greeting(cancelled)
        except RunFailed as failed:
            kind = failed.failure.kind
            raise RunFailed(kind if kind in NOT_THE_MODELS else "not-started", failed.failure.message) from None
        if "error" in greeting:
            raise RunFailed("not-started", f"A worker cannot import {self.settings.python}: {greeting['error']}")
        if greeting["sources"] != self._sources:
            raise RunFailed("not-started", f"The source of {self.settings.python} has changed since the run began.")

    def _recover_folder(self, job: Job) -> Attempt | None:
        with suppress(OSError, ValueError, KeyError):
            reply = python_host.loads(_reply_file(job).read_bytes())
            if reply["label"] == self.fingerprint and ("value" in reply or reply["failure"][0] == "collapse"):
                return self._attempt(job, reply, b"")
        return None


def _reply_file(job: Job) -> Path:
    return job.runs_dir / f"{folder_name(job)}.reply"


def _inspect(settings: ModelSettings) -> dict[str, Any]:
    check_reference(settings)
    host = hosts.Host(settings.python, settings.study_dir, cores=1)
    try:
        greeting = host.greeting(lambda: False)
    except RunFailed as failed:
        greeting = {"error": f"{failed.failure.message} {tail_of(host.log())}".strip()}
    finally:
        host.close()
    if "error" in greeting:
        remedy = "Correct the file or the name, or install what it imports."
        raise BadKey("model.python", f"cannot import {settings.python}: {greeting['error'].rstrip('.')}. {remedy}")
    return greeting
