"""A hash of a callable's pickled bytes, with the user's own functions, classes and modules written out in full.

Equal hashes show that it is the same model. Unequal ones show nothing, and are settled by a spot check.
"""

import hashlib
import secrets
import sys
import sysconfig
from dataclasses import is_dataclass
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

_BOOKKEEPING = ("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__", "__warningregistry__")
_OF_A_CLASS = ("__dict__", "__weakref__", "__slotnames__", "_abc_impl")


def callable_digest(function: Any) -> str:
    digest = hashlib.sha256()
    try:
        _Pickler(SimpleNamespace(write=digest.update)).dump(function)
    except Exception:  # it holds something such as a lock, and so can never be shown to be the same
        return secrets.token_hex(8)
    return digest.hexdigest()[:16]


class _Pickler(cloudpickle.Pickler):
    """Its output is never loaded. It leaves out what differs between processes: file names, ids and a set's order."""

    def persistent_id(self, value: Any) -> Any:
        return sorted(map(repr, value)) if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        parts: list[Any]
        if isinstance(value, CodeType):
            parts = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        elif isinstance(value, FunctionType) and _is_users(value.__globals__.get("__name__")):
            named = [(name, value.__globals__[name]) for name in _names(value.__code__) if name in value.__globals__]
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, vars(value), named]
        elif isinstance(value, type | ModuleType) and (
            is_dataclass(value) or _is_users(getattr(value, "__module__", value.__name__))
        ):
            own = [item for item in vars(value).items() if item[0] not in (*_BOOKKEEPING, *_OF_A_CLASS)]
            parts = [getattr(value, "__bases__", ()), own]
        elif callable(value) and "__wrapped__" in getattr(value, "__dict__", ()) and hasattr(value, "cache_info"):
            parts = [value.__wrapped__]  # functools.cache, which would be pickled by its name alone
        else:
            return super().reducer_override(value)
        return list, (), None, iter(parts)  # as items, so that they may lead back to the value


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *(name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))]


def _is_users(module: str | None) -> bool:
    """Whether it is a script, a notebook or a module that is not installed."""
    if not module or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    if not file or module.partition(".")[0] == "reliability_dask":
        return False
    return not (file.startswith(sysconfig.get_path("stdlib")) or "site-packages" in file or "dist-packages" in file)
