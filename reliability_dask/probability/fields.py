"""A random field's values, from its coefficients and the numbers that its distribution reads."""

from collections.abc import Mapping

import numpy as np

from reliability_dask.probability.catalogue import keys_given, marginal_from
from reliability_dask.probability.karhunen_loeve import expansion_of, normal_field
from reliability_dask.probability.marginal import Real
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.distributions import Field
from reliability_dask.records.errors import BadKey


def sources_of(field: Field) -> tuple[str, ...]:
    """Every name whose change alters the field's values, with each FIELD.key."""
    formulas = (*(formula for _, formula in field.variable.formulas), *filter(None, field.formulas))
    keys = (f"{field.name}.{key}" for key, _ in field.variable.keys)
    return (*field.coefficients, *(name for formula in formulas for name in formula.names), *keys)


def values_of(field: Field, columns: Mapping[str, Real]) -> Matrix:
    """A row of values for each row of `columns`, which hold variables, parameters and any FIELD.key that is changed.

    A row is NaN where a key is impossible.
    """
    values = normal_field(expansion_of(field), np.column_stack([columns[name] for name in field.coefficients]))
    variable, written = field.variable, dict(field.variable.keys)
    names = [
        *(name for _, formula in variable.formulas for name in formula.names),
        *(f"{field.name}.{k}" for k in written),
    ]
    table = np.column_stack([np.empty((len(values), 0)), *(np.broadcast_to(columns[n], len(values)) for n in names)])
    settings, places = np.unique(table, axis=0, return_inverse=True)
    # One marginal of plain numbers for each setting, so that a row's digits do not depend on the rest of its batch.
    for place, setting in enumerate(settings.tolist()):
        given, rows = dict(zip(names, setting, strict=True)), places == place
        changed = {key: now for key, value in written.items() if (now := given[f"{field.name}.{key}"]) != value}
        try:
            with np.errstate(all="ignore"):
                values[rows] = marginal_from(variable, keys_given(variable, given) | changed).x_of(values[rows])
        except BadKey:
            values[rows] = np.nan
    return values
