"""From what a run left behind to numbers, or to the reason why there are none."""

import json
import math
import re
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from reliability_dask.records.evaluation import Failure, FailureKind
from reliability_dask.records.model_settings import OutputPattern
from reliability_dask.records.spelling import listed

BARE_OUTPUT = "output"  # the name of a result that is just a number
LOGS = {"stdout": "stdout.log", "stderr": "stderr.log"}
_OWN_FILES = ("inputs.json", *LOGS.values())
TAIL_BYTES, TAIL_LINES = 2000, 20
_MISNAMED = "The model gave"  # a store keeps only a failure's kind and words, so these must not change

# Fortran writes D for E, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([+-]?[0-9]+)|([+-][0-9]{3}))?")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


class RunFailed(Exception):
    def __init__(self, kind: FailureKind, message: str, log_tail: str = "") -> None:
        super().__init__(message)
        self.failure = Failure(kind, message, log_tail)


def parse_number(text: str) -> float | None:
    if match := _NUMBER.fullmatch(text.strip()):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text.strip()) else None


def checked_outputs(given: Any, needed: Sequence[str] | None) -> dict[str, float]:
    """The finite numbers among a run's outputs. Only one that the limit states need can fail the run."""
    named = given if isinstance(given, Mapping) else {BARE_OUTPUT: given}
    numbers = {
        name: value for name, value in named.items() if isinstance(value, int | float) and type(value) is not bool
    }
    if not named:
        raise RunFailed("missing-output", "The run gave no outputs.")
    if needed is None and len(numbers) > 1:
        problem = f"{_MISNAMED} several outputs ({listed(numbers)}). Say in model.limit_state how they make g."
        raise RunFailed("bad-output", problem)
    for name in list(numbers or named) if needed is None else needed:
        if name not in named:
            problem = f"{_MISNAMED} {listed(named)}, but model.limit_state needs {name}."
            raise RunFailed("missing-output", f"{problem} Check that name, which is no variable or parameter either.")
        if name not in numbers:
            raise RunFailed("bad-output", f"{_called(name)} is {str(named[name])[:80]}, not a number.")
        if not _is_finite(numbers[name]):
            raise RunFailed("not-finite", f"{_called(name)} is {str(numbers[name])[:80]}.")
    return {name: float(value) for name, value in numbers.items() if _is_finite(value)}


def is_misnamed(failure: Failure) -> bool:
    """Whether the run gave whole outputs under other names, which a second run would not change."""
    return failure.message.startswith(_MISNAMED)


def _called(name: str) -> str:
    return "The output" if name == BARE_OUTPUT else f"The output {name}"


def _is_finite(value: float) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def read_text(folder: Path, name: str) -> str:
    try:
        return (folder / LOGS.get(name, name)).read_text("utf-8-sig", errors="replace")
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        others = sorted(file.name for file in folder.glob("[!.]*") if file.name not in _OWN_FILES)
        holds = f" Its folder holds {listed(others)}." if others else ""
        raise RunFailed("missing-output", f"The run left no file {name}.{holds}") from None


def read_json(folder: Path) -> Any:
    try:
        return json.loads(read_text(folder, "outputs.json"))
    except (ValueError, RecursionError) as error:
        raise RunFailed("bad-output", f"outputs.json is half-written or is not JSON: {error}.") from None


def read_patterns(folder: Path, patterns: Mapping[str, OutputPattern]) -> dict[str, float]:
    texts = {name: read_text(folder, name) for name in {output.file for output in patterns.values()}}
    found = {}
    for name, output in patterns.items():
        last = deque(re.finditer(output.pattern, texts[output.file], re.MULTILINE), maxlen=1)
        if not last:
            problem = f"Nothing in {output.file} matches the pattern of the output {name}."
            raise RunFailed("missing-output", problem + _last_line(texts[output.file]))
        text = last[0][1 if last[0].re.groups else 0] or ""
        if (number := parse_number(text)) is None:
            raise RunFailed("bad-output", f"The pattern of {name} found {text[:80]!r} in {output.file}: not a number.")
        found[name] = number
    return found


def _last_line(text: str) -> str:
    """With its spaces, since they are what a pattern most often gets wrong."""
    line = text.rstrip("\r\n\t ").rpartition("\n")[2]
    return f" Its last line is {line[:120]!r}." if line else " The file is empty."


def check_log(folder: Path, require: Sequence[str], reject: Sequence[str]) -> None:
    log = "\n".join(read_text(folder, name) for name in LOGS) if require or reject else ""
    for pattern in reject:
        if match := re.search(pattern, log, re.MULTILINE):
            line = log[log.rfind("\n", 0, match.start()) + 1 :].partition("\n")[0].strip()
            raise RunFailed("rejected", f"The log matches the pattern {pattern} of model.reject: {line[:200]}")
    for pattern in require:
        if not re.search(pattern, log, re.MULTILINE):
            raise RunFailed("rejected", f"Nothing in the log matches the pattern {pattern} of model.require.")


def log_tail(*files: Path) -> str:
    tails = []
    for file in files:
        if file.is_file():
            with file.open("rb") as log:
                log.seek(max(0, file.stat().st_size - TAIL_BYTES))
                tails.append(tail_of(log.read()))
    return "\n".join(filter(None, tails))


def tail_of(log: bytes) -> str:
    return "\n".join(log[-TAIL_BYTES:].decode(errors="replace").strip().splitlines()[-TAIL_LINES:])
