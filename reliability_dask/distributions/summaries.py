"""The variables as results describe them."""

import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from reliability_dask.distributions.case_transform import pointwise_transform
from reliability_dask.distributions.catalogue import marginal_of
from reliability_dask.distributions.fitting import fit_summary
from reliability_dask.distributions.karhunen_loeve import expansion_of
from reliability_dask.distributions.transform import Transform
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.distributions import Field, Variable
from reliability_dask.records.findings.variables import FieldSummary, VariableSummary
from reliability_dask.records.inputs.case import Case

SAMPLES = 4096  # evenly spread, which gives a conditional variable's moments to about three digits


def summaries_of(case: Case, names: Collection[str]) -> dict[str, VariableSummary]:
    """Of these variables and fields, in the order given."""
    fields = {field.name: field for field in case.fields}
    described = {variable.name: variable for variable in (*case.variables, *(f.variable for f in case.fields))}
    summaries = {}
    for name in names:
        variable = described[name]
        summary = _conditional(variable, pointwise_transform(case)) if variable.parents else summary_of(variable)
        summaries[name] = summary | {"field": _of_field(fields[name])} if name in fields else summary
    return summaries  # type: ignore[return-value]


@lru_cache(maxsize=8192)
def _own_summary(variable: Variable) -> VariableSummary:
    marginal = marginal_of(variable)
    with np.errstate(all="ignore"):
        return _summary(variable, *marginal.moments(), float(marginal.x_of(np.zeros(1))[0]))


def summary_of(variable: Variable) -> VariableSummary:
    """Of one that is not conditional."""
    return _own_summary(variable).copy()


def _conditional(variable: Variable, transform: Transform) -> VariableSummary:
    x = _spread_points(transform)[:, transform.names.index(variable.name)]
    x = x[np.isfinite(x)]
    mean, std, median = (float(f"{value:.4g}") for value in (x.mean(), x.std(), np.median(x)))
    return _summary(variable, mean, std, median) | {"conditional_on": list(variable.parents)}  # type: ignore[return-value]


@lru_cache(maxsize=1)
def _spread_points(transform: Transform) -> Matrix:
    """A Latin hypercube, in the order of a Kronecker sequence for the variables that take part in a condition."""
    involved = {name for v in transform.variables if v.parents for name in (v.name, *v.parents)}
    columns = [i for i, name in enumerate(transform.names) if name in involved]
    places = np.random.default_rng(0).random((SAMPLES, transform.size))
    places[:, columns] = np.arange(1, SAMPLES + 1)[:, None] * np.sqrt(_primes(len(columns))) % 1
    return transform.u_to_x(ndtri((places.argsort(axis=0).argsort(axis=0) + 0.5) / SAMPLES))


def _primes(count: int) -> list[int]:
    primes, tried = [2], 3
    while len(primes) < count:
        primes += [tried] * all(tried % divisor for divisor in range(3, math.isqrt(tried) + 1, 2))
        tried += 2
    return primes


def _summary(variable: Variable, mean: float, std: float, median: float) -> VariableSummary:
    summary = VariableSummary(
        distribution=variable.distribution,
        keys=dict(variable.keys),
        truncate=None if variable.truncate is None else [_finite(end) for end in variable.truncate],
        mean=_finite(mean),
        std=_finite(std),
        median=median,
    )
    optional = {
        "characteristic_fractile": variable.characteristic_fractile,
        "expressions": {key: formula.text for key, formula in variable.formulas},
        "unit": variable.unit,
        "description": variable.description,
        "fit": variable.sample and fit_summary(variable),
    }
    return summary | {key: value for key, value in optional.items() if value}  # type: ignore[return-value]


def _of_field(field: Field) -> FieldSummary:
    expansion = expansion_of(field)
    return FieldSummary(
        points=len(field.points),
        terms=len(expansion.modes),
        variance=expansion.variance,
        least_variance=expansion.least_variance,
        correlation=field.correlation,
        length=list(field.length),
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
