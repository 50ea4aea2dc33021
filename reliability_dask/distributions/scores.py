"""The derivatives of the variables' log density by the numbers that describe them: dP_f/dθ = E[I · score].

ln f(x) is the sum of each variable's own ln f, given its parents, and of ln c(z), the density of their dependence.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from reliability_dask.distributions.case_transform import transform_of
from reliability_dask.distributions.changes import CopulaChange, CorrelationChange, MarginalChange, changes_of
from reliability_dask.distributions.copulas import pair_copula
from reliability_dask.distributions.marginals.discrete import Stepped
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.inputs.case import Case

STEP = 1e-4  # in normal space
END_SCORE = 8.0  # where the density is taken for that at an end of the range
NEGLIGIBLE_DENSITY = 1e-9  # at an end, over that at the median


@dataclass(frozen=True)
class End:
    position: int  # of the variable
    x: float
    inflow: float  # the probability that the range gains there, per unit of θ


@dataclass(eq=False)
class Score:
    """dP_f/dθ = E[I · interior] + Σ inflow · P(failure | the variable is at that end)."""

    interior: Vector
    ends: list[End] = field(default_factory=list)


def scores(case: Case, u: Matrix) -> dict[str, Vector]:
    """A value for each row of u, for every θ that leaves the ends of the ranges alone."""
    return {name: score.interior for name, score in scores_with_ends(case, u).items() if not score.ends}


def scores_with_ends(case: Case, u: Matrix) -> dict[str, Score]:
    """Without the θ that have no derivative, or that move an end of a variable with any dependence."""
    found: dict[str, Score] = {}
    with np.errstate(all="ignore"):
        for name, interior, ends in _parts(case, u):
            score = found.setdefault(name, Score(np.zeros(len(u))))
            score.interior = score.interior + interior
            score.ends += ends
    return {name: score for name, score in found.items() if np.isfinite(score.interior).all()}


def _parts(case: Case, u: Matrix) -> Iterator[tuple[str, Real, list[End]]]:
    transform = transform_of(case)
    z, x = transform.u_to_z(u), transform.u_to_x(u)
    precision, pull, by_z = _dependence(case, u, z)
    marginals, pairs = transform.marginals_at(x), case.correlation.pairs
    dependent = {i for pair in pairs for i in pair[:2]}
    dependent |= {i for copula in case.correlation.copulas for i in (copula.first, copula.second)}

    def by_correlations(i: int, j: Vector) -> Matrix:
        return pull[:, [i]] * pull[:, j] - precision[i, j]

    for change in changes_of(case, x):
        if isinstance(change, CorrelationChange):
            yield change.name, change.slope * by_correlations(change.first, np.array([change.second]))[:, 0], []
        elif isinstance(change, CopulaChange):
            above, below = (
                c.log_density(z[:, change.first], z[:, change.second]) for c in (change.above, change.below)
            )
            yield change.name, (above - below) / change.span, []
        else:
            i, own = change.position, marginals[change.position]
            ends = _moving_ends(change, own)
            is_stepped, is_conditional = isinstance(own, Stepped), bool(case.variables[i].parents)
            if (ends and (is_stepped or is_conditional or i in dependent)) or (is_stepped and i in dependent):
                yield change.name, np.nan, []
                continue
            (log_above, z_above), (log_below, z_below) = (_at(m, x[:, i]) for m in (change.above, change.below))
            rise = log_above - log_below + (by_z[:, i] * (z_above - z_below) if i in dependent else 0.0)
            if len(change.partners):
                rise = rise + by_correlations(i, change.partners) @ change.correlations
            if ends:  # a point within a step of the end lies outside the changed range
                rise = np.nan_to_num(rise, nan=0.0, posinf=0.0, neginf=0.0)
            yield change.name, rise / change.span, ends


def _dependence(case: Case, u: Matrix, z: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """R⁻¹ and R⁻¹z for the correlation R in normal space, and ∂ ln c/∂z."""
    base = transform_of(case).base
    precision, pull, by_z = np.zeros((0, 0)), u, np.zeros(z.shape)
    if not base.independent:
        inverse = np.linalg.inv(base.cholesky)
        precision, pull = inverse.T @ inverse, u @ inverse
        by_z = base.u_to_z(u) - pull
    for copula in case.correlation.copulas:
        log_density, z1, z2 = pair_copula(copula).log_density, z[:, copula.first], z[:, copula.second]
        by_z[:, copula.first] += (log_density(z1 + STEP, z2) - log_density(z1 - STEP, z2)) / (2 * STEP)
        by_z[:, copula.second] += (log_density(z1, z2 + STEP) - log_density(z1, z2 - STEP)) / (2 * STEP)
    return precision, pull, by_z


def _at(marginal: Marginal, x: Vector) -> tuple[Vector, Vector]:
    """ln f and z."""
    z = marginal.z_of(x)
    return np.log(marginal.masses(x)[1]) if isinstance(marginal, Stepped) else marginal.density(z)[0], z


def _moving_ends(change: MarginalChange, own: Marginal) -> list[End]:
    """Those at which the density does not vanish."""
    ends = []
    for side, at, above, below in zip((-1, 1), *(m.support() for m in (own, change.above, change.below)), strict=True):
        if not np.any(np.isfinite(at) & (above != below)):
            continue
        near, middle = (np.exp(own.density(np.full(1, z))[0]) for z in (side * END_SCORE, 0.0))
        if isinstance(own, Stepped) or np.any(near > NEGLIGIBLE_DENSITY * middle):
            inflow = side * near * (above - below) / change.span
            ends.append(End(change.position, float(np.mean(at)), float(np.mean(inflow))))
    return ends
