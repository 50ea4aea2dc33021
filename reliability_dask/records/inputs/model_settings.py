"""The [model] table once validated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True)
class OutputSource:
    """Where an output stands: in the matches of `pattern`, or in a `column` of a table."""

    file: str
    pattern: str | None = None
    all: bool = False  # every match or table
    after: str | None = None  # matches the line above the table; without it, the whole file is the table
    column: int | str | None = None  # its number, from 1, or its header
    last: bool = False  # the last of several matches or tables
    empty: float | None = None  # the value of a table that has no rows
    until: str | None = None  # matches the line below the table


@dataclass(frozen=True)
class Sign:
    """Text that says how a run went."""

    pattern: str
    file: str | None = None  # None for the log: standard output and standard error


@dataclass(frozen=True)
class Step:
    command: tuple[str, ...]
    key: str = "model"  # the table that it stands in, for messages
    timeout: float | None = None  # seconds; None for the model's
    require: tuple[Sign, ...] = ()
    reject: tuple[Sign, ...] = ()
    depends: tuple[str, ...] = ()


@dataclass(frozen=True)
class ModelSettings:
    """The [model] table of a Python or command model."""

    study_dir: Path  # absolute; every other path is as written, relative to it
    python: Any = None  # "file.py:function", "package.module:function" or a callable
    steps: tuple[Step, ...] = ()  # `command` is a chain of one
    offline: str | None = None  # the folder through which somebody else gets the runs
    inputs: tuple[str, ...] | None = None
    templates: Mapping[str, str] = field(default_factory=dict)
    delimiters: tuple[str, str] | None = None  # None for Jinja's own
    files: tuple[str, ...] = ()
    outputs: Mapping[str, OutputSource] = field(default_factory=dict)
    decimal: str | None = None  # the solver's decimal mark, where its numbers do not show it
    encoding: str | None = None  # of the solver's text, where it is not UTF-8
    protocol: Literal["files", "dakota"] = "files"
    responses: tuple[str, ...] = ()  # the names of a Dakota driver's functions
    needed: tuple[str, ...] | None = None  # the outputs that the limit states read; None for the model's only one
    gradients: Mapping[str, str] = field(default_factory=dict)  # by output, the array that holds its derivatives
    require: tuple[Sign, ...] = ()
    reject: tuple[Sign, ...] = ()
    collapse: tuple[Sign, ...] = ()
    transient: tuple[Sign, ...] = ()
    timeout: float | None = None  # seconds
    retries: int | None = None  # None: once, and only for the kinds of failure that often pass
    depends: tuple[str, ...] = ()
    version: str | None = None
    keep: Literal["failed", "all", "none"] = "failed"
