"""What a result shows of the limit state: the surrogate's design point, and the plane of the two leading variables."""

import numpy as np
from scipy.special import ndtr

from reliability_dask.methods.probability.samples import Samples
from reliability_dask.numerics.surrogate.known import known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.methods.sampling import FormComparison, Plane, PlaneRuns

STEP = 1e-3  # of differences on the surrogate, in u
ON_SURFACE, WELL_PLACED = 0.01, 0.15  # in u: the design point's distance from the surface, and the surface's own error
MOST_SEARCHED = 200  # variables of an expression; the solver takes the cube of their number
GRID, MOST_RUNS_SHOWN, DIGITS = 21, 100, 4
LEAST_REACH, BEYOND_EVENT = 4.0, 1.5  # of the plane, in standard normal units


def form_comparison(
    space: SampleSpace, surrogate: Surrogate | None, hits: Samples, probability: float
) -> FormComparison | None:
    """On the surrogate, or on an expression itself. None where it has no design point, or is unsure of it."""
    from scipy.optimize import minimize

    is_smooth = not space.transform.discrete[space.used].any()
    if surrogate is None and (space.case.has_model or not is_smooth or space.size > MOST_SEARCHED):
        return None

    def event_g(v: Matrix) -> Vector:
        return surrogate.event_g(v) if surrogate else space.event_g(space.problem.values_from(space.x_of(v), {}))

    steps = STEP * np.vstack([np.eye(space.size), -np.eye(space.size)])

    def height(v: Vector) -> float:
        return float(event_g(v[None])[0])

    def gradient(v: Vector) -> Vector:
        return np.subtract(*np.split(event_g(v + steps), 2)) / (2 * STEP)

    start = hits.v[np.linalg.norm(hits.v, axis=1).argmin()]
    slope = float(np.linalg.norm(gradient(start)))
    if not 0 < slope < np.inf:
        return None
    surface = {"type": "eq", "fun": lambda v: height(v) / slope, "jac": lambda v: gradient(v) / slope}
    options = {"maxiter": 30, "ftol": 1e-5}
    found = minimize(lambda v: (v @ v / 2, v), start, jac=True, method="SLSQP", constraints=surface, options=options)
    normal = gradient(v := found.x)
    slope = float(np.linalg.norm(normal))
    if not abs(height(v)) < ON_SURFACE * slope:
        return None
    if surrogate:
        failing, safe = surrogate.classify(v + np.outer([-1, 1], WELL_PLACED * normal / slope)).margin
        if not (failing < -1 and safe > 1):
            return None
    elif not found.success:
        return None
    beta = float(np.copysign(np.linalg.norm(v), height(0 * v)))
    if not (own := float(ndtr(-beta))):
        return None
    x = dict(zip(space.transform.names, space.x_of(v[None])[0].tolist(), strict=True))
    source = "surrogate" if surrogate else "expression"
    return FormComparison(beta=beta, failure_probability=own, ratio=probability / own, design_point_x=x, source=source)


def plane(
    space: SampleSpace, surrogate: Surrogate | None, hits: Samples, importance: Vector, of_failure: bool
) -> Plane | None:
    pair = np.argsort(-np.where(space.used, importance, -1.0), kind="stable")[:2]
    if space.used.sum() < 2:
        return None
    shown = Plane(variables=[space.transform.names[column] for column in pair])
    known = known_to(space) if space.costly[pair].all() else None
    if known is not None and (known.is_own(space) & ~known.values.failed).any():
        rows = np.flatnonzero(known.is_own(space) & ~known.values.failed)[:MOST_RUNS_SHOWN]
        x, failed = known.x[rows][:, pair], (space.event_g(known.values)[rows] <= 0).tolist()
    else:  # a run has no place along a variable that the model does not read
        x = space.x_of(hits.v[-MOST_RUNS_SHOWN:] if surrogate is None else hits.v[:0])[:, pair]
        failed = [of_failure] * len(x)
    shown["runs"] = PlaneRuns(x=_rounded(x[:, 0]), y=_rounded(x[:, 1]), failed=failed)
    if surrogate is not None:
        shown |= _grid(space, surrogate, hits, pair)
    return shown


def _grid(space: SampleSpace, surrogate: Surrogate, hits: Samples, pair: Vector) -> Plane:
    transform = space.transform
    z = transform.u_to_z(space.u_of((hits.weights @ hits.v / hits.weights.sum())[None]))
    reach = np.maximum(LEAST_REACH, np.abs(z[0, pair]) + BEYOND_EVENT)
    axes = []
    for column, own in zip(pair, reach, strict=True):
        line = np.repeat(z, GRID, axis=0)
        line[:, column] = np.linspace(-own, own, GRID)
        values = transform.z_to_x(line)[:, column]
        # Even steps in the variable itself, as it is plotted.
        axes.append(np.linspace(np.nanmin(values), np.nanmax(values), GRID))
    x = np.repeat(transform.z_to_x(z), GRID**2, axis=0)
    x[:, pair] = np.column_stack([each.ravel() for each in np.meshgrid(*axes)])
    g = surrogate.event_g_at(x, in_own_units=True).reshape(GRID, GRID)
    rows = [[float(f"{value:.{DIGITS - 1}g}") if np.isfinite(value) else None for value in row] for row in g]
    return Plane(x=_rounded(axes[0]), y=_rounded(axes[1]), g=rows)


def _rounded(values: Vector) -> list[float]:
    """To a few digits of their range, since every case of a sweep stores them."""
    span = np.ptp(values) if len(values) else 0.0
    return [round(value, DIGITS - int(np.floor(np.log10(span)))) if span else value for value in values.tolist()]
