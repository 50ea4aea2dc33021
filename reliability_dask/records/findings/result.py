"""A case's result, in the very shape that --json prints. A value that was not established is None or absent."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.variables import VariableKeys
from reliability_dask.records.methods.assessment import AssessmentKeys
from reliability_dask.records.methods.contour import ContourKeys
from reliability_dask.records.methods.design import DesignKeys
from reliability_dask.records.methods.sampling import SamplingKeys

Status: TypeAlias = Literal[
    "converged",
    "pending",
    "limit-reached",
    "stalled",
    "no-failure-found",
    "no-safe-point-found",
    "model-failed",
    "target-unreachable",
    "evidence-impossible",
]
CheckOutcome: TypeAlias = Literal["passed", "inconclusive", "skipped"]
ByName: TypeAlias = dict[str, float]


class Probability(TypedDict):
    failure_probability: float | None
    beta: float | None  # the generalised index


class SormResult(TypedDict, total=False):
    curvatures: list[float]  # ascending
    breitung: Probability
    hohenbichler: Probability
    tvedt: Probability
    hessian: list[list[float]]  # of G, by u


class DesignPointResult(TypedDict, total=False):
    limit_state: str
    piece: str  # the element or argument of a min or max that governs: "use[17]"
    beta: float
    failure_probability: float
    g: float
    design_point_x: ByName
    design_point_u: ByName
    alpha: ByName
    importance_factors: ByName
    sorm: SormResult


class SystemResult(TypedDict, total=False):
    failure_probability: float | None
    beta: float | None
    order: Literal["first", "second"]
    kind: Literal["series", "parallel"]
    governing: str  # the limit state that matters most


class Check(TypedDict):
    name: str  # "saddle", "nearer design point", "noise", ...
    done: bool
    outcome: NotRequired[CheckOutcome]  # absent from older stores
    detail: str


def reported(name: str, outcome: CheckOutcome, detail: str) -> Check:
    return Check(name=name, done=outcome == "passed", outcome=outcome, detail=detail)


class LongArray(TypedDict):
    """In place of an array that is too long for a result."""

    size: int
    min: float
    max: float
    argmin: int
    argmax: int
    governing: NotRequired[float | None]  # its value at the governing element


class BestPointResult(TypedDict):
    """Of a case without an answer: the run that came nearest to being one."""

    beta: float  # its distance from the origin
    g: float | None
    x: ByName
    u: ByName


class PieceResult(TypedDict):
    piece: str
    limit_state: str
    beta: float
    g: NotRequired[float]  # for inverse FORM


class FailedRun(TypedDict):
    kind: str
    message: str
    folder: str | None
    log_tail: str


class CaseResult(SamplingKeys, AssessmentKeys, DesignKeys, ContourKeys, VariableKeys, total=False):
    # From the study, added when results are shown
    study: str
    case: str
    inputs: ByName
    # From the method
    method: str
    status: Status
    message: str
    warnings: list[str]
    checks: list[Check]
    beta: float | None
    failure_probability: float | None
    g: float | None
    design_point_x: ByName | None
    design_point_u: ByName | None
    alpha: ByName | None
    gamma: ByName | None
    importance_factors: ByName | None
    sorm: SormResult | None
    design_points: list[DesignPointResult]
    beta_error: float  # where noise, or a boundary known by its side alone, limits β
    best_point: BestPointResult
    pieces: list[PieceResult]  # the one that governs, and those that come close
    system: SystemResult | None
    sensitivities: ByName | None
    partial_factors: ByName | None
    calibration: dict[str, Any]  # docs/calibration.md lists its keys
    # From the driver
    iterations: int
    rounds: int
    evaluations: int
    reused: int
    cost: dict[str, int]  # evaluations by purpose
    outputs: dict[str, float | list[float]]  # at the design point, from the nearest run
    derived: dict[str, float | list[float]]
    long_arrays: dict[str, LongArray]  # the outputs and derived values that are left out of those two
    collapsed_evaluations: int
    failed_evaluations: int
    failed_runs: list[FailedRun]  # the last few
    folder: str | None  # the kept run at the design point, relative to the store


def governing_piece(result: CaseResult) -> str:
    """The element or argument of a min or max that governs; empty if there is none."""
    return next((point.get("piece", "") for point in result.get("design_points") or ()), "")


def governing_elements(result: CaseResult, sizes: Mapping[str, int]) -> dict[str, int]:
    """For each of these arrays that is as long as one in the governing piece, the position of that piece."""
    named = re.findall(r"(\w+)\[(\d+)\]", governing_piece(result))
    by_size = {sizes[name]: int(position) for name, position in reversed(named) if name in sizes}
    return {name: by_size[size] for name, size in sizes.items() if by_size.get(size, size) < size}


@dataclass(frozen=True, eq=False)
class Conclusion:
    """What an analysis hands the driver when it ends."""

    result: CaseResult  # Python numbers only, and no NaN or infinity
    memory: Any = None  # plain data for neighbours to start from; small, since every case's is stored
    anchor_x: Vector | None = None  # the evaluated point at the design point, whose folder is kept
    design_x: Vector | None = None  # the design point itself, if it lies beside that
    failures: tuple[Matrix, Vector] | None = None  # samples of x given failure, and their weights
    others: tuple["Conclusion", ...] = ()  # for the members of a family after the first, which this one is
