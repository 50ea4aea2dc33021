"""Each variable's own table."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.distributions.fitting import fitted_keys
from reliability_dask.distributions.marginals.forms import EXTREMES, LISTS, check_known
from reliability_dask.distributions.marginals.scipy_marginal import is_continuous, is_discrete, named_form
from reliability_dask.distributions.outliers import check_outliers
from reliability_dask.distributions.posterior import INTEGRATED, posterior_of
from reliability_dask.expressions import NAME, Derived
from reliability_dask.records.distributions import FRACTILE, TRUNCATION_KEYS, Sample, Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.study.schema.variables import FileKeys, VariableTable
from reliability_dask.study.variables.formulas import Scope
from reliability_dask.study.variables.tables import read_data, read_hazard_curve

MAX_VARIABLES = 5000
MAX_DISCRETE_VALUES = 10_000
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


def scope_of(tables: Mapping[str, VariableTable], parameters: Mapping[str, float], derived: Derived) -> Scope:
    return Scope(parameters, tables.keys(), [name for name, table in tables.items() if table.field], derived)


def files_of(tables: Mapping[str, VariableTable], study_dir: Path) -> tuple[Path, ...]:
    """Those of data and points."""
    named = (given for table in tables.values() for given in (table.data, table.field and table.field.points))
    return tuple(dict.fromkeys(study_dir / given for given in named if isinstance(given, str)))


def read_variables(tables: Mapping[str, VariableTable], scope: Scope, study_dir: Path) -> list[Variable]:
    """In file order. A field is there as its distribution at a point."""
    read: dict[str, Variable] = {}
    for name, table in tables.items():
        distribution, own_keys, custom = _distribution(name, table)
        truncate = None if table.truncate is None else (-math.inf, math.inf)
        variable = Variable(name, distribution, (), truncate, custom=custom)
        formulas = []
        for key, given in (*own_keys.items(), *_written_keys(name, table)):
            if isinstance(given, str):
                earlier = None if key == FRACTILE else read.keys()  # a code fixes the fractile, and chance does not
                formulas.append((key, scope.formula(given, f"variables.{name}.{key.partition('[')[0]}", earlier)))
            else:
                variable = variable.with_key(key, given)
        variable = replace(variable, formulas=tuple(formulas), unit=table.unit.strip(), description=table.description)
        read[name] = _fitted(variable.given(scope.parameters), table, study_dir)
    return list(read.values())


def _distribution(name: str, table: VariableTable) -> tuple[str, dict[str, float], Any]:
    """Its name, with the keys that an object brings, or else the object itself."""
    given = table.distribution
    if isinstance(given, str):
        distribution = given.strip().lower()
        if not distribution.startswith("scipy."):
            distribution = distribution.replace("-", "_").replace(" ", "_").replace("log_normal", "lognormal")
        try:  # or a misspelt unit would be read as an expression
            check_known(distribution, tuple(table.model_extra or ()))
        except BadKey as fault:
            raise BadKey(f"variables.{name}.{fault.key}", fault.problem) from None
        return distribution, {}, None
    has_keys = table.data is not None or any(key not in EXTREMES for key in table.model_extra or ())
    if has_keys or not (is_continuous(given) or is_discrete(given)):
        remedy = 'Give a name in quotes, such as "normal", or a distribution from scipy.stats alone.'
        raise BadKey(f"variables.{name}.distribution", f"{given!r} will not do. {remedy}")
    if (named := named_form(given)) and all(np.ndim(value) == 0 for value in named[1].values()):
        return named[0], {key: float(value) for key, value in named[1].items()}, None  # so that it can be swept
    return "custom", {}, given


def _written_keys(name: str, table: VariableTable) -> Iterator[tuple[str, float | str]]:
    for key, given in (table.model_extra or {}).items():
        where = f"variables.{name}.{key}"
        if isinstance(given, list) != (key in LISTS):
            vary = f'give one number or expression. To vary it, list its values as "{name}.{key}" under [sweep.grid].'
            raise BadKey(where, "give a list in square brackets." if key in LISTS else vary)
        if key in LISTS and len(given) > MAX_DISCRETE_VALUES:
            raise BadKey(where, f"there are {len(given):,}, and the limit is {MAX_DISCRETE_VALUES:,}. Group them.")
        yield from ((f"{key}[{i}]", item) for i, item in enumerate(given)) if key in LISTS else [(key, given)]
    yield from zip(TRUNCATION_KEYS, table.truncate or (), strict=False)
    if table.characteristic_fractile is not None:
        yield FRACTILE, table.characteristic_fractile


def _fitted(variable: Variable, table: VariableTable, study_dir: Path) -> Variable:
    where = f"variables.{variable.name}"
    if table.data is None:
        for key in table.model_fields_set & {"column", "missing", "predictive", *FileKeys.model_fields}:
            raise BadKey(f"{where}.{key}", "it goes with data, which is not given. Add that, or remove this key.")
        return variable
    if table.predictive and variable.distribution in INTEGRATED:
        problem = f"scipy computes {variable.distribution} too slowly to allow for the size of the sample."
        raise BadKey(f"{where}.distribution", f"{problem} Choose another, or with many values set predictive = false.")
    if variable.distribution == "hazard":
        return replace(variable, keys=(*read_hazard_curve(variable.name, table, study_dir), *variable.keys))
    for key, formula in variable.formulas:
        if key not in (*EXTREMES, FRACTILE) and formula.names:
            raise BadKey(
                f"{where}.{key.partition('[')[0]}", "a key that is held during a fit cannot vary. Give a number."
            )
    values, source = read_data(variable.name, table, study_dir)
    data = np.sort(values[~np.isin(values, table.missing)])
    warnings = check_outliers(variable, data)
    keys = fitted_keys(variable, data)
    sample = Sample.of(data, source, tuple(keys), posterior_of(variable, keys, data) if table.predictive else None)
    return replace(variable, keys=(*keys.items(), *variable.keys), sample=replace(sample, warnings=tuple(warnings)))
