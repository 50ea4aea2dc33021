"""A callable that a Python program hands over. It runs in the executor's worker, with no child process."""

import secrets
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from reliability_dask.models import python_host
from reliability_dask.models.callable_digest import callable_digest
from reliability_dask.models.function import FunctionModel, function_inputs
from reliability_dask.records.errors import BadKey
from reliability_dask.records.evaluation import Attempt, Cancelled, Job
from reliability_dask.records.settings import ModelSettings

# Dask unpickles tasks in the user's process too. There cloudpickle would overwrite the methods of the user's classes
# with copies whose globals are frozen, so a model that comes home takes the original callable.
_originals: "weakref.WeakValueDictionary[str, CallableModel]" = weakref.WeakValueDictionary()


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
        super().__init__(replace(settings, python=None), inputs, name, {"function": callable_digest(function)})
        self._function = function
        self._token = secrets.token_hex(16)
        _originals[self._token] = self

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle  # so that a lambda reaches a ProcessPoolExecutor too

        return vars(self) | {"_function": cloudpickle.dumps(self._function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        import cloudpickle

        original = _originals.get(state["_token"])
        vars(self).update(state, _function=original._function if original else cloudpickle.loads(state["_function"]))

    def _run(self, job: Job, cancelled: Cancelled) -> Attempt:
        return self._attempt(job, python_host.call(self._function, job.inputs), b"")
