"""Hashes that go by content, never by path or time."""

import dis
import functools
import hashlib
import inspect
import os
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from reliability_dask.records.errors import BadKey


def text_digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:16]


def file_digest(path: Path, key: str) -> str:
    """Of a file, or of all that a folder holds."""
    try:
        if path.is_dir():
            inside = sorted(p for p in path.iterdir() if p.name not in ("__pycache__", ".git"))
            return text_digest([(each.name, file_digest(each, key)) for each in inside])
        if path.exists() and not path.is_file():
            raise BadKey(key, f"{path} is not an ordinary file. Name a file or a folder.")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise BadKey(key, f"cannot read {path}: {error.strerror}. Paths are relative to the study file.") from None


def callable_digest(function: Any) -> str:
    """Covers its code, the functions of its own module that it calls, and the constants that they read."""
    return text_digest(list(_parts(function, getattr(function, "__module__", None), set())))


def _parts(value: Any, module: str | None, seen: set[int]) -> Iterator[Any]:
    """Lists, flags and paths are left out: they are what a model counts or logs with."""
    if isinstance(value, bool) or (isinstance(value, str) and os.sep in value):
        return
    if isinstance(value, int | float | str):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, module, seen)
    elif callable(value) and id(value) not in seen:
        is_root = not seen
        seen.add(id(value))
        if isinstance(value, functools.partial):
            yield from _parts((value.args, tuple(sorted(value.keywords.items()))), module, seen)
            yield callable_digest(value.func)
        elif isinstance(value, FunctionType):
            yield from _function_parts(value, seen) if is_root or value.__module__ == module else ()
        elif is_root:  # a bound method, or an object that can be called
            owner = type(getattr(value, "__self__", value))
            yield _source(owner) or getattr(value, "__qualname__", owner.__qualname__), getattr(value, "__name__", "")
            attributes = getattr(getattr(value, "__self__", value), "__dict__", {})
            yield sorted((name, item) for name, item in attributes.items() if isinstance(item, float))


def _function_parts(function: FunctionType, seen: set[int]) -> Iterator[Any]:
    code = function.__code__
    steps = [step for each in _nested(code) for step in dis.get_instructions(each)]
    # A lambda's source is the whole line that it stands on.
    source = _source(code) if code.co_name != "<lambda>" else None
    yield source or [(step.opname, step.argrepr) for step in steps if not isinstance(step.argval, CodeType)]
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    outer = inspect.getclosurevars(function).nonlocals
    read = {step.argval: function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"}
    values = [value for name, value in {**read, **outer}.items() if name not in assigned]
    defaults = (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    yield from _parts((*values, *defaults), function.__module__, seen)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _source(thing: Any) -> str | None:
    try:
        return inspect.getsource(thing)
    except (OSError, TypeError):
        return None
