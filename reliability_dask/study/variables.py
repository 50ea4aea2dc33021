"""The [variables], [parameters] and [correlation] tables."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from reliability_dask.expressions import NAME
from reliability_dask.probability.forms import is_discrete_family
from reliability_dask.probability.scipy_marginal import is_continuous, named_form
from reliability_dask.records.case import Correlation, Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.spelling import suggestion
from reliability_dask.study.schema.variables import CorrelationTable, VariableTable

MAX_VARIABLES = 5000
RESERVED = ("pi", "target_beta", "target_probability")


def as_tables(variables: Any) -> Any:
    """Lets a Python caller give a distribution object in place of a variable's table."""
    if not isinstance(variables, Mapping):
        return variables
    if len(variables) > MAX_VARIABLES:
        raise BadKey("variables", f"there are {len(variables):,}, and the limit is {MAX_VARIABLES:,}. Use fewer.")
    return {name: {"distribution": given} if hasattr(given, "cdf") else given for name, given in variables.items()}


def check_names(variables: Mapping[str, Any], parameters: Mapping[str, float]) -> None:
    for table, names in (("variables", variables), ("parameters", parameters)):
        for name in names:
            if not NAME.fullmatch(name) or len(name) > 200:
                raise BadKey(f"{table}.{name}", "a name has letters, digits and _ only, and no digit first. Rename it.")
            if name in RESERVED:
                raise BadKey(f"{table}.{name}", "this name is reserved. Choose another.")
    for name in variables.keys() & parameters.keys():
        raise BadKey(f"parameters.{name}", "a variable has the same name. Rename or remove one of them.")


def read_variable(name: str, table: VariableTable) -> Variable:
    given, keys, custom = table.distribution, dict(table.model_extra or {}), None
    is_discrete = False
    if isinstance(given, str):
        distribution = given.strip().lower()
        if not distribution.startswith("scipy."):
            distribution = distribution.replace("-", "_").replace(" ", "_").replace("log_normal", "lognormal")
        with contextlib.suppress(BadKey):  # an unknown family is refused with the other faults of its keys
            is_discrete = is_discrete_family(distribution)
    elif keys or not is_continuous(given):
        remedy = 'Give a name in quotes, such as "normal", or a continuous distribution from scipy.stats alone.'
        raise BadKey(f"variables.{name}.distribution", f"{given!r} will not do. {remedy}")
    elif (named := named_form(given)) and all(np.ndim(value) == 0 for value in named[1].values()):
        distribution, keys = named[0], {key: float(value) for key, value in named[1].items()}  # so that it can be swept
    else:
        distribution, custom = "custom", given
    if is_discrete:
        raise BadKey(f"variables.{name}.distribution", f"{given} is discrete. FORM needs a continuous distribution.")
    truncate = None if table.truncate is None else (table.truncate[0], table.truncate[1])
    return Variable(name, distribution, tuple(keys.items()), truncate, table.characteristic_fractile, custom)


def read_correlation(table: CorrelationTable | None, names: Sequence[str]) -> Correlation:
    if table is None:
        return Correlation()
    if table.pairs is not None and table.matrix is not None:
        raise BadKey("correlation", "it has both pairs and matrix. Keep one.")
    pairs = _from_pairs(table.pairs or [], names) if table.matrix is None else _from_matrix(table.matrix, names)
    for (i, j), value in pairs.items():
        if not -1 < value < 1:
            raise BadKey(
                "correlation.pairs" if table.matrix is None else "correlation.matrix",
                f"{value:g} for {names[i]} and {names[j]} is not strictly between -1 and 1. "
                "Variables that move as one are better written as one variable.",
            )
    return Correlation(tuple((i, j, value) for (i, j), value in sorted(pairs.items()) if value), table.kind)


def _from_pairs(given: Sequence[Sequence[Any]], names: Sequence[str]) -> dict[tuple[int, int], float]:
    positions = {name: i for i, name in enumerate(names)}
    pairs: dict[tuple[int, int], float] = {}
    for pair in given:
        if [type(item) for item in pair] not in ([str, str, float], [str, str, int]) or not math.isfinite(pair[2]):
            raise BadKey("correlation.pairs", f'{pair!r} will not do. Write each pair as ["A", "B", 0.3].')
        for name in pair[:2]:
            if name not in positions:
                raise BadKey("correlation.pairs", f"{name!r} is not a variable. {suggestion(name, names)}")
        i, j = sorted(positions[name] for name in pair[:2])
        if i == j:
            raise BadKey("correlation.pairs", f"{pair[0]} is paired with itself. Name two different variables.")
        if pairs.setdefault((i, j), float(pair[2])) != pair[2]:
            raise BadKey("correlation.pairs", f"{pair[0]} and {pair[1]} are given twice. Keep one value.")
    return pairs


def _from_matrix(given: Sequence[Sequence[float]], names: Sequence[str]) -> dict[tuple[int, int], float]:
    size = len(names)
    if len(given) != size or any(len(row) != size for row in given):
        raise BadKey("correlation.matrix", f"give {size} rows of {size} numbers, in the variables' order.")
    matrix = np.array(given)
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-9):
        raise BadKey("correlation.matrix", "its diagonal is not 1. Give correlations, not covariances.")
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-9):
        raise BadKey("correlation.matrix", f"it is not symmetric for {names[i]} and {names[j]}. Make the two equal.")
    return {(i, j): given[i][j] for i, j in np.argwhere(np.triu(matrix, 1)).tolist()}
