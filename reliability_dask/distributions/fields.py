"""A random field's values, from its coefficients and the numbers that its distribution reads."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from reliability_dask.distributions.catalogue import keys_given, marginal_from
from reliability_dask.distributions.changes import changed_marginals
from reliability_dask.distributions.karhunen_loeve import expansion_of, normal_field, remainder_of
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.distributions.shared_keys import drawn
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.distributions import Field, Variable
from reliability_dask.records.errors import BadKey

VALUES_AT_ONCE = 4_000_000  # so that the working arrays stay small beside the result
MOST_MISSED = 0.1  # of a change of the field, in root mean square over its points
FEWEST_TO_EXTRAPOLATE = 2  # terms; the first is the field's average, and says nothing of its detail

# A sample of the whole field also has a random draw of the dropped terms. It says so by a mark in the last digits of
# its first coefficient, and the coefficients seed the draw. So x alone still fixes a run, wherever x is kept.
MARK_GRID, MARK = 2.0**-20, 0x5A3C96B * 2.0**-48


def with_remainder(first_coefficients: Matrix) -> Matrix:
    return np.floor(first_coefficients / MARK_GRID) * MARK_GRID + MARK


def has_remainder(first_coefficients: Matrix) -> Mask:
    return np.asarray(with_remainder(first_coefficients) == first_coefficients)


def sources_of(field: Field) -> tuple[str, ...]:
    """Every name whose change alters the field's values, with each FIELD.key."""
    formulas = (*(formula for _, formula in field.variable.formulas), *filter(None, field.formulas))
    keys = (f"{field.name}.{key}" for key, _ in field.variable.keys)
    return (*field.coefficients, *(name for formula in formulas for name in formula.names), *keys)


def values_of(field: Field, columns: Mapping[str, Real]) -> Matrix:
    """A row of values for each row of `columns`, which hold variables, parameters and any FIELD.key that is changed.

    A row is NaN where a key is impossible.
    """
    coefficients = np.column_stack([columns[name] for name in field.coefficients])
    variable, written = field.variable, {f"{field.name}.{key}": value for key, value in field.variable.keys}
    names = [*(name for _, formula in variable.formulas for name in formula.names), *written]
    table = np.column_stack([np.broadcast_to(each, len(coefficients)) for each in (0.0, *(columns[n] for n in names))])
    settings, places = np.unique(table, axis=0, return_inverse=True)
    values = np.full((len(coefficients), len(field.points)), np.nan)
    # One marginal of plain numbers for each setting, so that a row's digits do not depend on the rest of its batch.
    for place, (_, *setting) in enumerate(settings.tolist()):
        given, rows = dict(zip(names, setting, strict=True)), np.flatnonzero(places == place)
        changed = {name.partition(".")[2]: given[name] for name, value in written.items() if given[name] != value}
        with suppress(BadKey), np.errstate(all="ignore"):
            keys = keys_given(variable, given) | changed
            for part in np.array_split(rows, math.ceil(len(rows) * len(field.points) / VALUES_AT_ONCE)):
                marginal = _marginal(coefficients[part, field.terms :], variable, keys)
                values[part] = marginal.x_of(_normal_values(field, coefficients[part]))
    return values


def _marginal(scores: Matrix, variable: Variable, keys: Mapping[str, Real]) -> Marginal:
    """Of all points in each row of scores, which settle the keys that a fit leaves uncertain."""
    if not (variable.sample and variable.sample.posterior):
        return marginal_from(variable, keys)
    nodes = drawn(variable.sample, scores).nodes(keys)
    by_row = {key: value[:, None] if np.ndim(value) else value for key, value in nodes.items()}
    return marginal_from(replace(variable, sample=None), by_row)


def _normal_values(field: Field, coefficients: Matrix) -> Matrix:
    z, whole = normal_field(expansion_of(field), coefficients), has_remainder(coefficients[:, 0])
    if whole.any():
        remainder = remainder_of(field)
        seeds = np.floor(coefficients[whole, :2] / MARK_GRID).astype(np.int64) % 2**32
        seeds, places = np.unique(seeds, axis=0, return_inverse=True)  # a history has one structure in every step
        name = int.from_bytes(field.name.encode())  # two fields have independent draws
        draws = [np.random.default_rng([name, *seed]).standard_normal(len(remainder.modes)) for seed in seeds.tolist()]
        z[whole] += normal_field(remainder, np.array(draws))[places]
    return z


def dropped_share(field: Field, alpha: Vector) -> float:
    """Roughly the variance of g that the dropped terms would add, over that which it has. α is by coefficient.

    A term adds α² to it. The dropped ones are taken to add as much for each unit of the field's variance as the finest
    half of the kept ones do: next to nothing for an average, and their full share for a single point. It mostly
    errs on the high side.
    """
    expansion = expansion_of(field)
    count, points = expansion.modes.shape
    if count < FEWEST_TO_EXTRAPOLATE:
        return 0.0
    finest = expansion.modes[count // 2 :]
    per_variance = np.mean(alpha[count // 2 : count] ** 2 / np.einsum("tp,tp->t", finest, finest))
    return float(per_variance * (1 - expansion.variance) * points)


def coefficient_rates(field: Field, x: Mapping[str, float]) -> dict[str, Vector]:
    """For each FIELD.key, how fast the coefficients at x must change with it to leave the field's values as they are.

    The terms that were kept can seldom do that exactly. A key is left out unless they come close.
    """
    expansion, variable = expansion_of(field), field.variable
    coefficients, parents = np.array([[x[n] for n in field.coefficients]]), {n: x[n] for n in variable.parents}
    z, build, wanted = normal_field(expansion, coefficients), partial(_marginal, coefficients[:, field.terms :]), {}
    with np.errstate(all="ignore"):
        own = build(variable, keys_given(variable, x))
        for name, above, below, span in changed_marginals(variable, parents, own, build):
            if (
                name.startswith(f"{field.name}.")
                and np.isfinite(rate := (below.x_of(z) - above.x_of(z)) / span / own.dx_dz(z)).all()
            ):
                wanted[name] = rate[0]
    if not wanted:
        return {}
    modes, targets = expansion.modes, np.array([*wanted.values()])
    rates = np.linalg.solve(modes @ modes.T, modes @ targets.T).T
    is_close = np.linalg.norm(rates @ modes - targets, axis=1) <= MOST_MISSED * np.linalg.norm(targets, axis=1)
    return {name: rate for name, rate, kept in zip(wanted, rates, is_close, strict=True) if kept}
