"""Where a conditional key turns impossible, such as a standard deviation that is negative far out."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from reliability_dask.distributions.case_transform import pointwise_transform
from reliability_dask.distributions.rosenblatt import Rosenblatt
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Case

REACH = 8.0  # in normal space: as far as any β of practice
SPACING = 0.25  # of the points tried along a direction; a narrower gap is met by the analysis alone
DIRECTIONS = 64  # beside the axes
MOST_AXES = 200
REFINEMENTS = 3  # each tries directions around the best, a third as far as the last did
HALVINGS = 12


@dataclass(frozen=True)
class Impossible:
    distance: float  # from the median point, in normal space
    fault: BadKey  # which names the parents' values

    @property
    def remedy(self) -> str:
        return "Keep the expression possible there, as with max(..., 0.01), or truncate the variables that it names."

    @property
    def warning(self) -> str:
        return (
            f"{self.fault} That is {self.distance:.2f} from the median point in normal space, and beyond it there is "
            f"no distribution and g has no value. {self.remedy}"
        )


def nearest_impossible(case: Case, reach: float = REACH) -> Impossible | None:
    """The nearest such point that a scan within this distance finds."""
    if not any(
        variable.formulas and variable.parents for variable in (*case.variables, *(f.variable for f in case.fields))
    ):
        return None
    transform = pointwise_transform(case)
    assert isinstance(transform, Rosenblatt)
    return _nearest(transform, max(REACH, float(np.ceil(reach))))


@lru_cache(maxsize=256)
def _nearest(transform: Rosenblatt, reach: float) -> Impossible | None:
    parents = sorted({transform.names.index(name) for variable in transform.variables for name in variable.parents})
    growing = transform.dz_du(np.zeros(transform.size))[
        parents[:MOST_AXES]
    ]  # the way in which each parent grows fastest
    rng = np.random.default_rng(0)

    def scattered() -> Matrix:
        return _unit(rng.standard_normal((DIRECTIONS, len(growing))) @ growing)

    ways = np.vstack([_unit(growing), -_unit(growing), *([scattered()] if len(parents) > 1 else [])])
    distances = _distances(transform, ways, reach)
    if np.isinf(distances).all():
        return None
    for refinement in range(1, REFINEMENTS + 1 if len(parents) > 1 else 0):
        best = ways[distances.argmin()]
        ways = np.vstack([best, _unit(best + scattered() / 3**refinement)])
        distances = _distances(transform, ways, reach)
    fault = transform.fault_at(distances.min() * ways[distances.argmin()])
    return None if fault is None else Impossible(float(distances.min()), fault)


def _unit(rows: Matrix) -> Matrix:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)


def _distances(transform: Rosenblatt, ways: Matrix, reach: float) -> Vector:
    """To just beyond the first impossible point along each way; infinite if there is none."""

    def is_impossible(u: Matrix) -> Vector:
        return np.asarray(np.isnan(transform.u_to_x(u)).any(axis=-1))

    radii = np.arange(SPACING, reach + SPACING / 2, SPACING)
    met = is_impossible(radii[:, None, None] * ways)
    distances, found = np.full(len(ways), np.inf), met.any(axis=0)
    if found.any():
        beyond = radii[met.argmax(axis=0)[found]]
        for halving in range(1, HALVINGS + 1):
            nearer = beyond - SPACING / 2**halving
            beyond = np.where(is_impossible(nearer[:, None] * ways[found]), nearer, beyond)
        distances[found] = beyond
    return distances
