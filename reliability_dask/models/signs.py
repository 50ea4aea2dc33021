"""What a run's text says about the run: `require`, `reject`, `collapse` and `transient`."""

import re
from collections.abc import Iterable, Iterator

from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.run_text import LOG_FILES, RunText
from reliability_dask.records.findings.evaluation import FailureKind
from reliability_dask.records.inputs.model_settings import ModelSettings, Sign
from reliability_dask.records.spelling import closest
from reliability_dask.tables.text import line_of, matches

SIMILAR_NAME = 0.85  # job.mgs is that like job.msg, and job.err is not like job.sta


def check_fate(text: RunText, settings: ModelSettings) -> None:
    """A solver with no licence has seen no structure, and one whose structure collapses may print any error."""
    refuse(text, settings.transient, "model.transient", "transient")
    refuse(text, settings.collapse, "model.collapse", "collapse")


def check_printed(log: str, settings: ModelSettings) -> None:
    """As `check_fate`, for a Python model, which has no files of its own."""
    for kind in ("transient", "collapse"):
        for sign in getattr(settings, kind):
            if match := re.search(sign.pattern, log, re.MULTILINE):
                raise _matched(sign, f"model.{kind}", kind, line_of(match).strip())


def refuse(text: RunText, signs: Iterable[Sign], key: str, kind: FailureKind = "rejected") -> None:
    """Raises RunFailed if any sign shows. A file that is not there shows none."""
    for sign in signs:
        if (line := _line_with(text, sign)) is not None:
            raise _matched(sign, key, kind, line)


def require(text: RunText, signs: Iterable[Sign], key: str) -> None:
    for sign in signs:
        if sign.file and not text.has(sign.file):
            raise RunFailed("rejected", f"The run left no file {sign.file}, which {key} needs.")
        if _line_with(text, sign) is None:
            problem = f"Nothing in {sign.file or 'the log'} matches the pattern {sign.pattern} of {key}."
            raise RunFailed("rejected", problem)


def misnamed_files(text: RunText, signs: Iterable[Sign], key: str) -> Iterator[str]:
    """A warning for each that is missing beside one with a similar name. Others may appear only in a bad run."""
    for file in dict.fromkeys(sign.file for sign in signs if sign.file and not text.has(sign.file)):
        if close := closest(file, text.names(), cutoff=SIMILAR_NAME):
            yield f"{key}: the run left no file {file}, so nothing can match there. Did you mean {close}?"


def _matched(sign: Sign, key: str, kind: FailureKind, line: str) -> RunFailed:
    return RunFailed(kind, f"{sign.file or 'The log'} matches the pattern {sign.pattern} of {key}: {line[:200]}")


def _line_with(text: RunText, sign: Sign) -> str | None:
    for name in filter(text.has, [sign.file] if sign.file else LOG_FILES):
        for match, _ in matches(text.blocks(name), sign.pattern):
            return line_of(match).strip()
    return None
