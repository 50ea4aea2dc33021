"""The table of runs that are awaited. One in which anybody has written is moved aside, and never replaced."""

import csv
import hashlib
import io
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from reliability_dask.driver.offline.handouts import Handout
from reliability_dask.records.findings.run_table import NUMBER, element
from reliability_dask.reporting.export.sheets import csv_encoding

RECEIVED = "received"


def table_of(runs: Sequence[Handout]) -> bytes:
    """With every digit, since the points of a difference lie close together."""
    inputs = runs[0].inputs
    headers = [f"{NUMBER}.{NUMBER}" if NUMBER in inputs else NUMBER]
    for name, value in inputs.items():
        headers += [element(name, index) for index in range(np.size(value))] if np.ndim(value) else [name]
    rows = ([run.number, *np.hstack([run.inputs[name] for name in inputs]).tolist()] for run in runs)
    csv.writer(text := io.StringIO()).writerows([headers, *rows])
    return text.getvalue().encode(csv_encoding(is_ascii=text.getvalue().isascii()))


def digest_of(content: bytes | None) -> str:
    return "" if content is None else hashlib.sha256(content).hexdigest()


def content_of(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None


def move_aside(path: Path) -> None:
    (folder := path.parent / RECEIVED).mkdir(exist_ok=True)
    names = (folder / f"{path.stem}-{number}{path.suffix}" for number in itertools.count(1))
    path.rename(next(name for name in names if not name.exists()))
