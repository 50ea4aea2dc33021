"""The [model] table once validated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True)
class OutputPattern:
    file: str
    pattern: str


@dataclass(frozen=True)
class ModelSettings:
    """The [model] table of a Python or command model."""

    study_dir: Path  # absolute; every other path is as written, relative to it
    python: Any = None  # "file.py:function", "package.module:function" or a callable
    command: tuple[str, ...] | None = None
    inputs: tuple[str, ...] | None = None
    templates: Mapping[str, str] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    outputs: Mapping[str, OutputPattern] = field(default_factory=dict)
    protocol: Literal["files", "dakota"] = "files"
    responses: tuple[str, ...] = ()  # the names of a Dakota driver's functions
    needed: tuple[str, ...] | None = None  # the outputs that the limit states read; None for the model's only one
    require: tuple[str, ...] = ()
    reject: tuple[str, ...] = ()
    timeout: float | None = None  # seconds
    retries: int | None = None  # None: once, and only for the kinds of failure that often pass
    depends: tuple[str, ...] = ()
    version: str | None = None
    keep: Literal["failed", "all", "none"] = "failed"
