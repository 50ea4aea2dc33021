"""The fingerprint of a callable: its code, that of its own module which it uses, and the data that they read.

Data that the code itself changes is left out, since that is what a model counts, logs or caches with. So are paths.
"""

import dataclasses
import dis
import functools
import hashlib
import inspect
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from reliability_dask.models.fingerprint import text_digest

_CHANGING_METHODS = frozenset(
    {
        "add",
        "append",
        "appendleft",
        "clear",
        "discard",
        "extend",
        "fill",
        "insert",
        "pop",
        "remove",
        "setdefault",
        "update",
    }
)
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_OUTER, _LOCAL, _ATTRIBUTE = "outer ", "local ", "attribute "  # the scopes of names
_DEEPEST = 40  # levels of data within data


def callable_digest(function: Any) -> str:
    walk = _Walk()
    while True:  # until a pass learns nothing new of which names the code uses and writes to
        known = len(walk.used), len(walk.written)
        walk.seen.clear()
        parts = list(walk.parts(function, is_model=True))
        if known == (len(walk.used), len(walk.written)):
            return text_digest(parts)


class _Walk:
    def __init__(self) -> None:
        self.seen: dict[int, tuple[int, Any]] = {}  # holding each value keeps its id its own
        self.used: set[str] = {"__call__", "__init__"}  # attributes
        self.written: set[str] = set()
        self._modules: set[str | None] = set()  # the model's own
        self._depth = 0

    def parts(self, value: Any, *, is_model: bool = False) -> Iterator[Any]:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, int | float | complex | str | None):
            yield from () if isinstance(value, str) and os.sep in value else (value,)
        elif id(value) in self.seen:
            yield "again", self.seen[id(value)][0]
        elif self._depth < _DEEPEST:
            self.seen[id(value)] = len(self.seen), value
            self._depth += 1
            yield from self._callable(value, is_model) if is_model or callable(value) else self._data(value)
            self._depth -= 1

    def _data(self, value: Any) -> Iterator[Any]:
        if isinstance(value, np.ndarray) and value.dtype != object:
            yield value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, np.ndarray) or (
            type(value).__module__.startswith("pandas") and hasattr(value, "values")
        ):
            yield from self.parts(np.asarray(value).tolist())
        elif isinstance(value, tuple | list):
            yield [part for item in value for part in self.parts(item)]
        elif isinstance(value, set | frozenset):
            yield sorted(repr(list(self.parts(item))) for item in value)
        elif isinstance(value, dict):
            yield sorted(repr([*self.parts(key), *self.parts(item)]) for key, item in value.items())
        elif (
            type(value).__module__ in self._modules or dataclasses.is_dataclass(value) or type(value) is SimpleNamespace
        ):
            yield from self.parts(type(value))
            yield from self._named(_attributes(value), _ATTRIBUTE)

    def _callable(self, value: Any, is_model: bool) -> Iterator[Any]:
        if isinstance(value, functools.partial):
            yield from self.parts(value.func, is_model=is_model)
            names: Iterable[str] = ()
            with suppress(TypeError, ValueError):  # compiled code may have no signature
                names = inspect.signature(value.func).parameters
            yield from self._named(
                dict(zip([*names, *map(str, range(len(value.args)))], value.args, strict=False)) | value.keywords,
                _LOCAL,
            )
            return
        if isinstance(value, MethodType):
            yield from self.parts(value.__func__, is_model=is_model)
            yield from self.parts(value.__self__)
            return
        if is_model:
            self._modules.add(getattr(value, "__module__", None))
        if isinstance(wrapped := getattr(value, "__dict__", {}).get("__wrapped__"), FunctionType):  # decorated
            yield from self.parts(wrapped, is_model=is_model)
        if isinstance(value, FunctionType):
            yield from self._function(value) if is_model or value.__globals__.get("__name__") in self._modules else ()
        elif isinstance(value, type):
            yield value.__qualname__
            for base in value.__mro__:
                if base.__module__ in self._modules:
                    members = {name: _unwrapped(member) for name, member in vars(base).items() if name in self.used}
                    yield from self._named(members, _ATTRIBUTE)
        elif type(value).__module__ in self._modules:
            yield from self._data(value)
        else:  # a library's, such as an interpolator
            yield getattr(value, "__qualname__", type(value).__qualname__)
            numbers = {n: v for n, v in _attributes(value).items() if isinstance(v, float | np.ndarray) and n[0] != "_"}
            yield from self._named(numbers, _ATTRIBUTE)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code = function.__code__
        steps = [step for each in _nested(code) for step in dis.get_instructions(each)]
        self.written.update(() if code.co_name == "__init__" else _written_names(steps))
        self.used.update(step.argval for step in steps if step.opname in _ATTRIBUTE_LOADS)
        # A lambda's source is the whole line that it stands on.
        source = _source(code) if code.co_name != "<lambda>" else None
        yield source or [(step.opname, _argument(step)) for step in steps]
        read = {step.argval: function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                read[name] = cell.cell_contents
        positional = code.co_varnames[: code.co_argcount]
        defaults = dict(zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False))
        yield from self._named(read, _OUTER)
        yield from self._named(defaults | (function.__kwdefaults__ or {}), _LOCAL)

    def _named(self, values: Mapping[str, Any], scope: str) -> Iterator[Any]:
        for name in sorted(values):
            is_constant = scope + name not in self.written or callable(values[name])
            if is_constant and (parts := list(self.parts(values[name]))):
                yield name, parts


def _written_names(steps: list[dis.Instruction]) -> Iterator[str]:
    """Those of the variables and attributes that the code assigns to, or changes in place."""
    latest: dict[Any, str] = {}  # by where an expression starts, the last name in it: `calls` in self.calls[key]
    for step in steps:
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        is_attribute = step.opname in _ATTRIBUTE_LOADS
        scope = _ATTRIBUTE if is_attribute or "ATTR" in step.opname else _LOCAL if "FAST" in step.opname else _OUTER
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
            yield scope + step.argval
        elif step.opname in ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR") or (
            is_attribute and step.argval in _CHANGING_METHODS
        ):
            yield latest.get(start, "")
        elif is_attribute or step.opname.startswith(("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")):
            latest[start] = scope + (step.argval[0] if isinstance(step.argval, tuple) else step.argval)


def _argument(step: dis.Instruction) -> Any:
    """Without the address of a nested function, or the order of a set, which differ from process to process."""
    if isinstance(step.argval, frozenset):
        return sorted(map(repr, step.argval))
    return None if isinstance(step.argval, CodeType) else step.argrepr


def _attributes(value: Any) -> dict[str, Any]:
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return {field.name: getattr(value, field.name, None) for field in fields} | dict(getattr(value, "__dict__", {}))


def _unwrapped(member: Any) -> Any:
    if isinstance(member, property):
        return member.fget
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _source(code: CodeType) -> str | None:
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):
        return None
