"""Which intensities of a hazard curve a failure probability comes from, and the fragility that this implies."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from reliability_dask.distributions.case_transform import transform_of
from reliability_dask.distributions.catalogue import marginal_of
from reliability_dask.distributions.marginals.marginal import Marginal, log_phi
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.findings.variables import HazardResult
from reliability_dask.records.inputs.case import Case

MUCH_BEYOND = 0.1  # of the failure probability, outside the table, for a warning
BINS, TAIL = 16, 0.005  # of the contributions, and the share that they leave out at each end
FAR_BELOW = 100  # the table's first intensity, where the bins end: a curve with a level foot has a median of zero
LEAST_DISPERSION, MOST_DISPERSION = 0.01, 3.0  # a fit that reaches the second says that the intensity hardly matters
_Z = np.linspace(-8, 12, 2001)


def with_hazards(case: Case, result: CaseResult, failures: tuple[Matrix, Vector] | None) -> CaseResult:
    """`failures` are weighted samples of x, given failure. Without them the design point stands in."""
    found, warnings = {}, []
    for column, variable in enumerate(case.variables):
        is_read = variable.name in case.model_inputs | case.outside_inputs
        if variable.distribution != "hazard" or variable.parents or not is_read or result["status"] != "converged":
            continue
        marginal, keys = marginal_of(variable), dict(variable.keys)
        table = [value for key, value in keys.items() if key.startswith("values") and keys[f"rates{key[6:]}"]]
        probability = (result.get("sampling") or {} if failures else result).get("failure_probability")
        with np.errstate(all="ignore"):
            own = (failures[0][:, column], failures[1]) if failures else _behind_plane(case, result, column, marginal)
            if own and probability and own[1].any():
                found[variable.name] = _described(marginal, own[0], own[1] / own[1].sum(), probability, table)
                share, how_much = found[variable.name]["beyond_table"], "About"
            else:  # all that is known is how likely the greater intensities are
                beyond = float(ndtr(-marginal.z_of(max(table)))) * _draws(case, variable.name)
                share, how_much = min(1.0, beyond / (probability or math.inf)), "Up to"
        if share > MUCH_BEYOND:
            warnings.append(
                f"{how_much} {share:.0%} of the probability comes from values of {variable.name} beyond its hazard "
                f"curve, which runs from {min(table):g} to {max(table):g}. The answer rests on the curve's end slopes. "
                "Extend the curve."
            )
    result = result | CaseResult(hazards=found) if found else result
    return result | CaseResult(warnings=[*result.get("warnings", ()), *warnings]) if warnings else result


def _draws(case: Case, name: str) -> int:
    """How many values a variable takes within the period that the answer refers to."""
    period = case.assessment.period_of(name) if case.assessment else 0
    return math.ceil(case.assessment.time.reference / period) if case.assessment and period else 1


def _behind_plane(case: Case, result: CaseResult, column: int, marginal: Marginal) -> tuple[Vector, Vector] | None:
    """To first order P(failure | z) = Φ((ρ z − β)/√(1 − ρ²)), where ρ is the correlation of z with α·u."""
    transform, alpha, u, beta = transform_of(case), result.get("alpha"), result.get("design_point_u"), result["beta"]
    if not alpha or not u or beta is None or not alpha.keys() >= set(transform.names):
        return None
    row = transform.dz_du(np.array([u[name] for name in transform.names]))[column]
    rho = row @ [alpha[name] for name in transform.names] / np.linalg.norm(row)
    return marginal.x_of(_Z), np.exp(log_phi(_Z) + log_ndtr((rho * _Z - beta) / math.sqrt(max(1 - rho**2, 1e-6))))


def _described(marginal: Marginal, x: Vector, shares: Vector, probability: float, table: list[float]) -> HazardResult:
    low, median, high = np.quantile(x, [TAIL, 0.5, 1 - TAIL], weights=shares, method="inverted_cdf")
    edges = np.geomspace(max(low, least := min(table) / FAR_BELOW), max(high, least), BINS + 1)
    fragility = _lognormal_fragility(marginal, x[shares > 0], shares[shares > 0], probability, float(median))
    return HazardResult(
        edges=edges.tolist(),
        contributions=np.histogram(x, edges, weights=shares)[0].tolist(),
        median=float(median),
        beyond_table=float(shares @ ((x < min(table)) | (x > max(table)))),
        fragility_median=fragility[0],
        fragility_log_std=fragility[1],
    )


def _lognormal_fragility(
    marginal: Marginal, x: Vector, shares: Vector, probability: float, start: float
) -> tuple[float, float] | tuple[None, None]:
    """Its median and log_std. Failures have the density of the intensity times the fragility F, and so the log
    likelihood of a Poisson process: E[log F | failure] − E[F]/P_f.
    """
    from scipy.optimize import minimize

    logs, grid, masses = np.log(x), np.log(marginal.x_of(_Z)), np.exp(log_phi(_Z)) * (_Z[1] - _Z[0])

    def misfit(keys: Vector) -> float:
        centre, spread = keys[0], math.exp(keys[1])
        return float(
            masses @ ndtr((grid - centre) / spread) / probability - shares @ log_ndtr((logs - centre) / spread)
        )

    same_probability = float(marginal.x_of(-ndtri(probability)))
    bounds = [(None, None), (math.log(LEAST_DISPERSION), math.log(MOST_DISPERSION))]
    fit = minimize(misfit, [math.log(max(start, same_probability)), math.log(0.3)], method="Nelder-Mead", bounds=bounds)
    median, dispersion = np.exp(fit.x).tolist()
    is_sound = fit.success and dispersion < 0.99 * MOST_DISPERSION and math.isfinite(median)
    return (median, dispersion) if is_sound else (None, None)
