"""A cheap Python function that takes arrays, a value a point. The driver calls it, as it works out an expression."""

import os
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from reliability_dask.models import python_host
from reliability_dask.models.fingerprint import CALLABLE, declared_parts, text_digest
from reliability_dask.models.functions.callable_digest import callable_digest
from reliability_dask.models.functions.function import check_reference, function_inputs
from reliability_dask.models.outputs import BARE_OUTPUT, RunFailed, checked_outputs
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.errors import BadKey, Collapse
from reliability_dask.records.inputs.model_settings import ModelSettings

KEY = "model.vectorised"
SAME_OUTPUT = 1e-4  # of an output's range over the points; an iteration that runs until all have converged differs so
NOISE_WIDTHS = 5.0

_OTHERWISE = "or remove this key to have it called one point at a time"


class VectorisedFunction:
    """Raises BadKey for whatever goes wrong in it, since no single point can be blamed."""

    def __init__(self, settings: ModelSettings, available: Sequence[str]) -> None:
        self._needed, self._function = settings.needed, settings.python
        self._home = _Home(settings.study_dir) if isinstance(settings.python, str) else None
        self.files = [settings.study_dir / name for name in settings.depends]
        if self._home:
            self._function, sources = self._home.load(settings)
            parts = {part: path and python_host.digest(path) for part, path in sources.items()}
            parts["function"] = settings.python.rpartition(":")[2]
            self.files += [Path(path) for path in sources.values() if path]
        digest = callable_digest(self._function)  # with the data that it has read on import
        self.inputs = function_inputs(settings, available, python_host.describe(self._function))
        self.description = settings.python if self._home else getattr(self._function, "__name__", "function")
        # As without the key, so that a store of single runs knows it for the same model
        self.fingerprint_parts = (parts if self._home else {CALLABLE: digest}) | declared_parts(settings)
        self.fingerprint = text_digest(sorted(self.fingerprint_parts.items()))
        self._digest = text_digest(self.fingerprint, digest)

    def __call__(self, values: Mapping[str, Any], rows: int) -> dict[str, Matrix]:
        """Each output has a row for each point, and NaN for what is not finite."""
        arguments = {name: _column(values[name], rows) for name in self.inputs}
        try:
            with self._home.entered() if self._home else nullcontext(), np.errstate(all="ignore"):
                given = self._function(**arguments)
        except Collapse:
            problem = "the function raised Collapse, which cannot say at which of its points"
            raise BadKey(KEY, f"{problem}. Return values that make g negative there, {_OTHERWISE}.") from None
        except (Exception, SystemExit) as error:
            problem = f"given arrays of {rows:,} points, the function raised {_described(error)}"
            remedy = "Write it for arrays, with numpy.where for a choice and NaN for a point that has no value"
            raise BadKey(KEY, f"{problem}. {remedy}, {_OTHERWISE}.") from None
        if not isinstance(given, Mapping):
            given = {BARE_OUTPUT: given}
        else:  # where one number is a constant, such as a limit
            given = {str(name): np.full(rows, each) if np.isscalar(each) else each for name, each in given.items()}
        found = {name: own for name, each in given.items() if (own := _by_point(each, rows)) is not None}
        for name in [name for name in self._needed or given if name in given and name not in found]:
            if self._needed or not found:
                raise _wrong_shape(name, given[name], rows)
        if not (found.keys() >= set(self._needed) if self._needed else len(found) == 1):
            self._check_names(found)
        return found

    def _check_names(self, found: Mapping[str, Matrix]) -> None:
        try:
            checked_outputs({name: np.zeros(own.shape[1:]).tolist() for name, own in found.items()}, self._needed)
        except RunFailed as failed:
            raise BadKey("model.python", failed.failure.message) from None

    def signature(self, values: Mapping[str, Any], rows: int) -> str:
        """Of its code and of what it gives at these points, which shows a change in a file that it reads."""
        outputs = self._that_count(self(values, rows))
        with np.errstate(over="ignore"):  # in single precision, which another processor's rounding seldom changes
            return text_digest(self._digest, [own.astype(np.float32).tobytes() for own in outputs.values()])

    def require_separate_points(self, values: Mapping[str, Any], rows: int) -> None:
        """A point has to give alone what it gives among others."""
        columns = {name: _column(values[name], rows) for name in self.inputs}
        together, again = self._that_count(self(columns, rows)), self(columns, rows)
        singly = [self({name: own[row : row + 1] for name, own in columns.items()}, 1) for row in range(rows)]
        for name, own in together.items():
            alone, known = [each.get(name, np.empty(0)) for each in singly], np.nan_to_num(own)
            noise = np.abs(known - np.nan_to_num(again[name])).max()
            allowed = SAME_OUTPUT * np.median(np.abs(known - np.median(known, axis=0))) + NOISE_WIDTHS * noise
            for row, single in enumerate(alone):
                if single.size != own[row].size or not np.allclose(single, own[row], 1e-6, allowed, equal_nan=True):
                    problem = f"the function mixes its points: {_called(name)} at a point depends on the other points"
                    remedy = "Look for a max, sum, mean, sort or norm that lacks an axis, and use numpy.maximum"
                    raise BadKey(KEY, f"{problem}. {remedy} for the larger of two values, {_OTHERWISE}.")

    def _that_count(self, outputs: Mapping[str, Matrix]) -> dict[str, Matrix]:
        """Others, such as a timing, may differ from call to call."""
        return {name: outputs[name] for name in self._needed or [min(outputs, key=lambda name: outputs[name].ndim)]}


class _Home:
    """What a process of its own would give the function: the study's folder, and modules that no other study sees."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._path: list[str] = []
        self._modules: dict[str, ModuleType] = {}

    def load(self, settings: ModelSettings) -> tuple[Any, dict[str, str]]:
        """The function and its source files."""
        check_reference(settings)
        try:
            with self.entered():
                function, file = python_host.load(settings.python)
                sources = python_host.sources(file)
        except (Exception, SystemExit) as error:
            problem = str(error) if type(error) is LookupError else _described(error)
            remedy = "Correct the file or the name, or install what it imports."
            raise BadKey("model.python", f"cannot import {settings.python}: {problem}. {remedy}") from None
        return function, sources

    @contextmanager
    def entered(self) -> Iterator[None]:
        """What it prints goes to standard error, since standard output may be JSON."""
        path, writes_none = sys.path[:], sys.dont_write_bytecode
        hidden = {name: sys.modules[name] for name in self._modules.keys() & sys.modules.keys()}
        sys.modules.update(self._modules)
        sys.path[:0], sys.dont_write_bytecode, count = self._path, True, len(sys.modules)
        try:
            with chdir(self._folder), redirect_stdout(sys.stderr):
                yield
        finally:
            self._path = sys.path[: len(sys.path) - len(path)]
            if len(sys.modules) > count:
                self._modules |= {name: sys.modules[name] for name in list(sys.modules)[count:] if self._is_own(name)}
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
            sys.path[:], sys.dont_write_bytecode = path, writes_none

    def _is_own(self, name: str) -> bool:
        """A Python file or package that lies directly in one of its folders."""
        module, top = sys.modules[name], name.partition(".")[0]
        place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
        stems = [os.path.join(self._folder, folder, top) for folder in self._path]
        is_there = any(place in (stem, f"{stem}.py") or place.startswith(stem + os.sep) for stem in stems)
        return is_there and top != "reliability_dask"


def _column(value: Any, rows: int) -> Matrix:
    """A copy, which the function may change."""
    return np.full((rows, *np.shape(value)[1:]), value, float)


def _by_point(given: Any, rows: int) -> Matrix | None:
    """A vector, or for an array output a row a point. None for anything else."""
    try:
        array = np.asanyarray(given)
    except (ValueError, TypeError, RuntimeError):  # rows of unequal length, or a tensor that resists
        return None
    if array.dtype.kind not in "fiu" or array.shape[:1] != (rows,) or not array.size:
        return None
    array = np.ma.filled(array.astype(float), np.nan).reshape(rows, -1)
    array[np.isinf(array)] = np.nan
    return array[:, 0] if array.shape[1] == 1 else array


def _wrong_shape(name: str, given: Any, rows: int) -> BadKey:
    if isinstance(given, np.ndarray | float) and np.asarray(given).dtype.kind in "fiu":
        what = f"has the shape {np.shape(given)}" if np.ndim(given) else "is a single number"
    else:
        what = f"is a {type(given).__name__} that has no number for each"
    remedy = f"Return the shape ({rows},), or ({rows}, n) for n numbers a point"
    return BadKey(KEY, f"the function was given {rows} points, and {_called(name)} {what}. {remedy}, {_OTHERWISE}.")


def _called(name: str) -> str:
    return "its result" if name == BARE_OUTPUT else f"its output {name}"


def _described(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if f.filename not in (__file__, python_host.__file__) and "-packages" not in f.filename]
    where = f" (line {own[-1].lineno} of {os.path.basename(own[-1].filename)})" if own else ""
    return f"{type(error).__name__}: {str(error)[:300].rstrip('.')}{where}"
