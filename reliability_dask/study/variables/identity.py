"""What the variables add to a case's id. Units and descriptions add nothing, and files add their content."""

from functools import lru_cache
from typing import Any

import numpy as np

from reliability_dask.distributions import marginal_of
from reliability_dask.distributions.marginals.discrete import Stepped
from reliability_dask.distributions.marginals.forms import EXTREMES
from reliability_dask.records.distributions import TERM_MARK, Variable
from reliability_dask.records.inputs.case import Case


def identity_of(case: Case) -> list[str]:
    """For independent and correlated variables it is what the first release gave."""
    fields = (repr((_variable(f.variable), f.digest, f.correlation, f.length, f.variance)) for f in case.fields)
    names = [variable.name for variable in case.variables]
    copulas = (
        repr((names[c.first], names[c.second], c.family, c.tau + 0.0, c.df, [(k, f.canonical) for k, f in c.formulas]))
        for c in case.correlation.copulas
    )
    # A field's first coefficient marks its place. How many follow depends on the rest of a sweep.
    own = (v for v in case.variables if v.name.partition(TERM_MARK)[2] in ("", "1"))
    shared = (f"{f.name} shares its uncertain keys" for f in case.fields if f.uncertain_keys)
    return [*map(_variable, own), *fields, *copulas, *shared]


@lru_cache(maxsize=8192)
def _variable(variable: Variable) -> str:
    keys: list[Any] = sorted((key, value + 0.0) for key, value in variable.keys)
    if variable.custom is not None:
        plain = Variable(variable.name, variable.distribution, (), variable.truncate, custom=variable.custom)
        marginal = marginal_of(plain)
        x = marginal.x_of(np.linspace(-4, 4, 17))
        # A discrete one's quantiles would hide a small change of its probabilities.
        keys += [f"{value:.10g}" for value in (*x, *(marginal.moments() if isinstance(marginal, Stepped) else ()))]
    parts: list[Any] = [variable.name, variable.distribution, keys, variable.truncate, variable.characteristic_fractile]
    if formulas := sorted((key, formula.canonical) for key, formula in variable.formulas if formula.names):
        parts += [formulas, variable.constants]
    if variable.sample is not None:
        is_predictive = variable.sample.posterior is not None
        parts += [variable.sample.digest, is_predictive]
        # Stores hold cases in which Student's distribution was truncated, or each period had keys of its own.
        if is_predictive and (variable.truncate or dict((*variable.keys, *variable.formulas)).keys() & EXTREMES):
            parts.append("mixture")
    return repr(tuple(parts))
