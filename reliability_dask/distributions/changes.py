"""Small changes of each number that describes the variables, from which derivatives by those numbers are made."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from reliability_dask.distributions.case_transform import transform_of
from reliability_dask.distributions.catalogue import keys_given, marginal_from
from reliability_dask.distributions.copulas import PairCopula, pair_copula
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.distributions.nataf import normal_space_row, normal_space_slopes
from reliability_dask.distributions.transform import Transform
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.distributions import Copula, Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Case

STEP = 1e-6  # relative
COPULA_STEP = 1e-4  # larger, since a copula's density is itself a difference
MOST_PAIRS = 2000  # of a correlation; a larger one is a field written out, whose pairs mean nothing singly


@dataclass(frozen=True, eq=False)
class MarginalChange:
    name: str  # VARIABLE.key or a parameter. A parameter's changes add up.
    position: int
    above: Marginal
    below: Marginal
    span: Real  # of the number between the two; 0 where it cannot be changed
    partners: Vector  # the positions of the variables whose correlation with it, in normal space, changes too
    correlations: Vector  # and those changes


@dataclass(frozen=True)
class CorrelationChange:
    name: str
    first: int
    second: int
    slope: float  # of the correlation in normal space


@dataclass(frozen=True)
class CopulaChange:
    name: str
    first: int
    second: int
    above: PairCopula
    below: PairCopula
    span: float


Change: TypeAlias = MarginalChange | CorrelationChange | CopulaChange
Builder: TypeAlias = Callable[[Variable, Mapping[str, Real]], Marginal]


def changes_of(case: Case, x: Matrix) -> Iterator[Change]:
    """Conditional variables are taken at the rows of x. Call it under `np.errstate`."""
    transform = transform_of(case)
    marginals = transform.marginals_at(x)
    yield from _of_marginals(case, transform, marginals, x)
    pairs, names = case.correlation.pairs, transform.names
    if 0 < len(pairs) <= MOST_PAIRS:
        slopes = normal_space_slopes(marginals, case.correlation, transform.base.cholesky)
        for (i, j, _), slope in zip(pairs, slopes.tolist(), strict=True):
            yield CorrelationChange(f"correlation({names[i]}, {names[j]})", i, j, slope)
    for copula in case.correlation.copulas:
        yield from _of_copula(copula, f"({names[copula.first]}, {names[copula.second]})", case.parameters)


def _of_marginals(
    case: Case, transform: Transform, marginals: tuple[Marginal, ...], x: Matrix
) -> Iterator[MarginalChange]:
    pearson: dict[int, dict[int, float]] = {}
    for i, j, value in case.correlation.pairs if case.correlation.kind == "pearson" else ():
        pearson.setdefault(i, {})[j] = pearson.setdefault(j, {})[i] = value
    coefficients = {name for field in case.fields for name in field.coefficients}
    for i, variable in enumerate(case.variables):
        if variable.name in coefficients:
            continue
        parents = {name: x[:, transform.names.index(name)] for name in variable.parents}
        for name, above, below, span in changed_marginals(variable, parents, marginals[i]):
            partners = pearson.get(i, {}) if i in pearson and above.standard() != below.standard() else {}
            shifts = np.zeros(0)
            if partners:
                others, values = [marginals[j] for j in partners], np.array([*partners.values()])
                shifts = normal_space_row(above, others, values) - normal_space_row(below, others, values)
            yield MarginalChange(name, i, above, below, span, np.array([*partners], int), shifts)


def changed_marginals(
    variable: Variable, parents: Mapping[str, Real], own: Marginal, build: Builder = marginal_from
) -> Iterator[tuple[str, Marginal, Marginal, Real]]:
    """For each key and parameter: its name, the marginal with it a little higher and lower, and the span between."""
    for name, step, *sides in _changed_keys(variable, parents):
        (above, up), (below, down) = (_side(variable, keys, own, build) for keys in sides)
        yield name, above, below, step * (up + down)


def _changed_keys(
    variable: Variable, parents: Mapping[str, Real]
) -> Iterator[tuple[str, Real, dict[str, Real], dict[str, Real]]]:
    """A name, its step, and the keys a step above and below. A conditional key is shifted as a whole."""
    keys = keys_given(variable, parents)
    own = [key for key in keys if not key.endswith("]")]  # no item of a list can change alone
    for key in own:
        size = np.abs(keys[key]).max() if np.ndim(keys[key]) else abs(keys[key])
        step = STEP * (size or max(np.abs(keys[other]).max() for other in own) or 1.0)
        yield f"{variable.name}.{key}", step, keys | {key: keys[key] + step}, keys | {key: keys[key] - step}
    for name, value in variable.constants:
        step = STEP * (abs(value) or 1.0)
        above, below = (keys_given(variable, {**parents, name: value + change}) for change in (step, -step))
        yield name, step, above, below


def _side(variable: Variable, keys: Mapping[str, Real], own: Marginal, build: Builder) -> tuple[Marginal, int]:
    """A key at the end of its range is changed on one side only."""
    try:
        return build(variable, keys), 1
    except BadKey:
        return own, 0


def _of_copula(copula: Copula, pair: str, parameters: Mapping[str, float]) -> Iterator[CopulaChange]:
    def change(name: str, step: float, *sides: Copula) -> CopulaChange:
        built, span = [], 0.0
        for side in sides:
            try:
                built.append(pair_copula(side))
                span += step
            except BadKey:
                built.append(pair_copula(copula))
        return CopulaChange(name, copula.first, copula.second, built[0], built[1], span)

    yield change(f"tau{pair}", COPULA_STEP, *(replace(copula, tau=copula.tau + s * COPULA_STEP) for s in (1, -1)))
    if (df := copula.df) is not None:
        yield change(f"df{pair}", COPULA_STEP * df, *(replace(copula, df=df + s * COPULA_STEP * df) for s in (1, -1)))
    for name in dict.fromkeys(name for _, formula in copula.formulas for name in formula.names):
        step = COPULA_STEP * (abs(parameters[name]) or 1.0)
        yield change(name, step, *(copula.given({**parameters, name: parameters[name] + s * step}) for s in (1, -1)))
