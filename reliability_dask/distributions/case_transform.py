"""The transform that a case's variables need: Nataf's, or else Rosenblatt's."""

from collections.abc import Sequence
from functools import lru_cache

from reliability_dask.distributions.joint import ByIdentity, joint_distribution
from reliability_dask.distributions.rosenblatt import Rosenblatt
from reliability_dask.distributions.transform import Transform
from reliability_dask.records.distributions import Correlation, Variable
from reliability_dask.records.inputs.case import Case


@lru_cache(maxsize=256)
def _rosenblatt(variables: tuple[Variable, ...], key: ByIdentity) -> Rosenblatt:
    return Rosenblatt(variables, key.correlation)


def transform_for(variables: Sequence[Variable], correlation: Correlation) -> Transform:
    if correlation.copulas or any(variable.formulas and variable.parents for variable in variables):
        return _rosenblatt(tuple(variables), ByIdentity(correlation))
    return joint_distribution(variables, correlation)


def transform_of(case: Case) -> Transform:
    """Cached, so cheap to call at each step. Raises BadKey for an impossible variable, correlation or copula."""
    return transform_for(case.variables, case.correlation)


def pointwise_transform(case: Case) -> Transform:
    """With one further variable for each field: its value at any one point."""
    return transform_for((*case.variables, *(field.variable for field in case.fields)), case.correlation)
