"""A study's settings once validated. None means that the choice is left to the method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

Method: TypeAlias = Literal["form", "sorm", "inverse-form", "design"]
Tolerance: TypeAlias = float | Literal[False] | None  # False drops the test


@dataclass(frozen=True)
class SamplingSettings:
    cov: float = 0.1
    max_evaluations: int = 5000
    seed: int = 0


@dataclass(frozen=True)
class AnalysisSettings:
    method: Method = "form"
    search: Literal["auto", "hlrf", "amv"] = "auto"
    target_beta: float | None = None  # a target_probability is converted to this
    solve_for: str | None = None
    bounds: tuple[float, float] | None = None
    choices: tuple[float, ...] | None = None
    tolerance_u: Tolerance = None
    tolerance_beta: Tolerance = None
    tolerance_gradient: Tolerance = None
    step: float | None = None
    differences: Literal["forward", "central"] | None = None
    start_x: Mapping[str, float] | None = None  # a variable left out starts at its median
    start_u: Mapping[str, float] | None = None
    max_iterations: int = 100
    max_evaluations: int | None = None
    speculate: bool = True
    verify: bool = True
    design_points: Literal["nearest", "all"] = "nearest"
    sampling: SamplingSettings | None = None
    sensitivities: tuple[str, ...] = ()  # parameters inside the model to differentiate by, at one more round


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


@dataclass(frozen=True)
class ClusterSettings:
    kind: Literal["local", "slurm", "pbs", "sge", "lsf"] = "local"
    mode: Literal["allocation", "jobs"] = "allocation"
    workers: int | None = None  # evaluations at once
    cores: int = 1  # for one evaluation
    memory: int | None = None  # bytes, for one evaluation
    walltime: float | None = None  # seconds, for one job
    queue: str | None = None
    account: str | None = None
    setup: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    interface: str | None = None
    scratch: str | None = None  # node-local folder for evaluations; environment variables expand on the node
    max_jobs: int = 100  # how many times a submitted study may be queued
