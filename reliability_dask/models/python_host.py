"""Imports a Python model and answers calls to it, one JSON line each way.

    python python_host.py CHANNEL_FD REFERENCE

This is a script with no import from the package, so that it starts quickly and leaves the model a clean process.
"""

import base64
import hashlib
import importlib
import inspect
import json
import numbers
import os
import socket
import sys
import time
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

MOST_NUMBERS = 5_000_000  # in all the outputs of one run: 40 MB, which the driver holds and the store keeps
TOO_MANY = (
    f"The model gave more than the limit of {MOST_NUMBERS:,} numbers in one run. "
    "Give only the results that the limit state needs, such as those of one set of elements."
)
_ARRAY = "<array of doubles>"  # the key under which an array's bytes travel in JSON


class TooMany(Exception):
    pass


def dumps(message: Any) -> bytes:
    """JSON that may hold arrays."""
    return json.dumps(message, default=_encoded).encode()


def loads(text: bytes | bytearray) -> Any:
    return json.loads(text, object_hook=lambda table: _decoded(table[_ARRAY]) if _ARRAY in table else table)


def _encoded(array: Any) -> dict[str, str]:
    return {_ARRAY: base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _decoded(text: str) -> Any:
    import numpy  # only for a model that has arrays

    return numpy.frombuffer(base64.b64decode(text), "<f8")


def load(reference: str) -> tuple[Any, str | None]:
    """The function, and the file of its module."""
    where, _, name = reference.rpartition(":")
    sys.dont_write_bytecode = True  # cached bytecode goes by time and size, and can outlive an edit
    if where.endswith(".py"):
        path = os.path.abspath(where)
        sys.path.insert(0, os.path.dirname(path))
        module = types.ModuleType(os.path.basename(path).removesuffix(".py"))
        module.__file__ = path
        sys.modules.setdefault(module.__name__, module)
        with open(path, "rb") as file:
            code = compile(file.read(), path, "exec", dont_inherit=True)
        exec(code, vars(module))
    else:
        sys.path.insert(0, os.getcwd())
        module = importlib.import_module(where)
    function: Any = module
    for part in name.split("."):
        function = getattr(function, part, None)
    if not callable(function):
        own = [n for n, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise LookupError(f"{where} has no function {name}. It defines: {', '.join(own) or 'nothing'}")
    return function, getattr(module, "__file__", None)


def sources(file: str | None) -> dict[str, str]:
    """The model's file, and the modules that it has imported from its folder or from the study's."""
    own = tuple(os.path.join(folder, "") for folder in (os.getcwd(), os.path.dirname(file or "")) if folder)
    found = {}
    for name, module in list(sys.modules.items()):
        path = vars(module).get("__file__") if type(module) is types.ModuleType else None
        if isinstance(path, str) and os.path.abspath(path) != file and os.path.isfile(path):
            # Where its name alone leads, which leaves out an environment that lies in the same folder.
            stems = [folder + name.replace(".", os.sep) for folder in own]
            if any(os.path.abspath(path).startswith((f"{stem}.", f"{stem}{os.sep}__init__.")) for stem in stems):
                found[f"module: {name}"] = os.path.abspath(path)
    return {"source file": file or "", **found}


def digest(file: str) -> str:
    with open(file, "rb") as opened:
        return hashlib.sha256(opened.read().replace(b"\r\n", b"\n")).hexdigest()[:16]


def describe(function: Callable[..., Any]) -> dict[str, Any]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled code may have no signature
        return {"named": [], "required": [], "positional": [], "takes_all": True}
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {
        "named": [p.name for p in named],
        "required": [p.name for p in named if p.default is p.empty],
        "positional": [p.name for p in parameters if p.kind == p.POSITIONAL_ONLY and p.default is p.empty],
        "takes_all": any(p.kind == p.VAR_KEYWORD for p in parameters),
    }


def call(function: Callable[..., Any], inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The function gets copies of arrays, which it may then change."""
    arguments = {name: value.copy() if hasattr(value, "copy") else value for name, value in inputs.items()}
    reply: dict[str, Any] = {"started": time.time()}
    try:
        reply["value"] = plain(function(**arguments))
    except SystemExit as error:
        reply["failure"] = ["exit", f"The model called sys.exit({error.code!r}).", own_frames(error)]
    except TooMany:
        reply["failure"] = ["bad-output", TOO_MANY, ""]
    except Exception as error:
        if is_collapse(error):
            reply["failure"] = ["collapse", f"The model raised Collapse: {error}"[:1000].rstrip(": "), ""]
        else:
            reply["failure"] = ["exception", f"{type(error).__name__}: {error}"[:1000], own_frames(error)]
    return reply | {"seconds": time.time() - reply["started"]}


def is_collapse(error: Exception) -> bool:
    """A model that raises it has imported the package."""
    errors = sys.modules.get("reliability_dask.records.errors")
    return errors is not None and isinstance(error, errors.Collapse)


def own_frames(error: BaseException) -> str:
    """The traceback from the model's function on."""
    return "".join(traceback.format_exception(type(error), error, error.__traceback__ and error.__traceback__.tb_next))


def plain(value: Any, nested: bool = False) -> Any:
    """Floats and flat arrays of them where there are real numbers, and a description of anything else."""
    if isinstance(value, Mapping) and not nested:
        return {str(name): plain(item, nested=True) for name, item in value.items()}
    if getattr(value, "size", None) == 1 and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    if isinstance(value, Sequence) or hasattr(value, "__array__"):
        with suppress(ValueError, TypeError, RuntimeError):  # rows of unequal length, or a tensor that resists
            return flat_copy(value)
    return repr(value)[:80]


def flat_copy(values: Any) -> Any:
    """A copy, since the model may fill the same array again in its next run."""
    if isinstance(values, str | bytes):
        raise TypeError
    if isinstance(values, Sequence) and len(values) > MOST_NUMBERS:
        raise TooMany
    import numpy

    array = numpy.asanyarray(values)
    if array.dtype == object:
        array = numpy.array([numpy.nan if item is None else item for item in array.flat])
    if array.dtype.kind not in "fiu":
        raise TypeError
    if array.size > MOST_NUMBERS:
        raise TooMany
    return numpy.asarray(numpy.ma.filled(array.astype(float), numpy.nan)).ravel()


def serve(channel: socket.socket, reference: str) -> None:
    def send(message: dict[str, Any]) -> None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        channel.sendall(dumps(message) + b"\n")

    sys.argv = [reference]
    try:
        function, file = load(reference)
    except BaseException as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename.startswith(os.getcwd())]
        where = f" (line {frames[-1].lineno} of {os.path.basename(frames[-1].filename)})" if frames else ""
        send({"error": str(error) if type(error) is LookupError else f"{type(error).__name__}: {error}{where}"})
        return
    files = sources(file)
    digests = {part: path and digest(path) for part, path in files.items()}
    send(describe(function) | {"sources": digests, "files": list(filter(None, files.values()))})
    for line in channel.makefile("rb"):
        request = loads(line)
        reply = call(function, request["inputs"])
        with suppress(OSError):  # on disk first, in case the worker has just died
            with open(f"{request['note']}.partial", "wb") as note:
                note.write(dumps(reply | {"label": request["label"]}))
            os.replace(note.name, request["note"])
        send(reply)


if __name__ == "__main__":
    os.set_inheritable(int(sys.argv[1]), False)
    serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2])
