"""A callable that a Python program hands over. It runs in the executor's worker, with no child process."""

import secrets
import sys
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from reliability_dask.models import python_host
from reliability_dask.models.fingerprint import CALLABLE, text_digest
from reliability_dask.models.functions.callable_digest import callable_digest
from reliability_dask.models.functions.function import FunctionModel, function_inputs
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import Attempt, Cancelled, Job
from reliability_dask.records.inputs.model_settings import ModelSettings

# Dask unpickles tasks in the user's process too. There cloudpickle would overwrite the methods of the user's classes
# with copies whose globals are frozen, so a model that comes home takes the original callable.
_originals: "weakref.WeakValueDictionary[str, CallableModel]" = weakref.WeakValueDictionary()
# A callable from a module travels by name, and a worker that outlives an edit of that module keeps the old code.
_first_seen: dict[str, str] = {}  # by module, the digest of its file when this worker imported it


class CallableModel(FunctionModel):
    supervised = False

    def __init__(self, settings: ModelSettings, available: Sequence[str]) -> None:
        if settings.timeout is not None:
            raise BadKey(
                "model.timeout", 'a callable cannot be ended. Name it as "file.py:function", or drop this key.'
            )
        function = settings.python
        inputs = function_inputs(settings, available, python_host.describe(function))
        name = getattr(function, "__name__", type(function).__name__)
        super().__init__(replace(settings, python=None), inputs, name, {CALLABLE: callable_digest(function)})
        self._function = function
        self._module = _module_of(function)
        self._is_stale = False
        self._token = secrets.token_hex(16)
        _originals[self._token] = self

    def present_digest(self) -> str:
        """One that runs in this process may count or cache, and so change its own bytes."""
        return callable_digest(self._function)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": cloudpickle.dumps(self._function)}  # a lambda too, for a ProcessPoolExecutor

    def __setstate__(self, state: dict[str, Any]) -> None:
        original = _originals.get(state["_token"])
        vars(self).update(state, _function=original._function if original else cloudpickle.loads(state["_function"]))
        if not original and self._module and self._module[0] in sys.modules:
            self._is_stale = _first_seen.setdefault(*self._module) != self._module[1]

    def _run(self, job: Job, cancelled: Cancelled) -> Attempt:
        if self._is_stale and self._module:
            remedy = "Restart the workers, as with client.restart()."
            raise OSError(f"the module {self._module[0]} has changed since this worker imported it. {remedy}")
        return self._attempt(job, python_host.call(self._function, job.inputs), b"")


def _module_of(function: Any) -> tuple[str, str] | None:
    """Its name and its file's digest. None for a script or a notebook, whose callables travel whole."""
    name = getattr(getattr(function, "func", function), "__module__", None)  # func is that of a partial
    if name and name != "__main__" and (file := getattr(sys.modules.get(name), "__file__", None)):
        with suppress(OSError):
            return name, text_digest(Path(file).read_text(errors="replace"))
    return None
