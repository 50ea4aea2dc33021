"""Whether a case's variables are possible together, and suit its analysis."""

import math
from collections.abc import Collection, Mapping

from reliability_dask.core.method import method_named
from reliability_dask.distributions import Transform, marginal_of
from reliability_dask.distributions.case_transform import pointwise_transform
from reliability_dask.distributions.fitting import fit_summary
from reliability_dask.distributions.impossible import nearest_impossible
from reliability_dask.distributions.marginals.forms import is_discrete_family
from reliability_dask.distributions.marginals.scipy_marginal import is_discrete
from reliability_dask.records.distributions import Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.variables import POOR_FIT
from reliability_dask.records.inputs.case import Case


def check_variable(variable: Variable) -> None:
    """As far as can be told without the others."""
    if not variable.parents:
        marginal_of(variable)


def changed_by(case: Case, swept: Collection[str]) -> list[str]:
    """The variables and fields whose distributions a sweep of these keys changes, or whose copulas."""
    changed = {key.partition(".")[0] for key in swept}
    for copula in case.correlation.copulas:
        if any(name in changed for _, formula in copula.formulas for name in formula.names):
            changed.add(case.variables[copula.second].name)
    lengths = {field.name: [*filter(None, field.formulas)] for field in case.fields}
    described = (*case.variables, *(field.variable for field in case.fields))
    for variable in described:
        formulas = [*(formula for _, formula in variable.formulas), *lengths.get(variable.name, ())]
        if any(name in changed for formula in formulas for name in formula.names):
            changed.add(variable.name)
    return [variable.name for variable in described if variable.name in changed]


def check_case(case: Case) -> None:
    """Beyond what `check_variable` finds. A sweep calls it for each case, so independent variables cost it little."""
    settings, described = case.analysis, (*case.variables, *(field.variable for field in case.fields))
    if settings.start_x or case.correlation.pairs or case.correlation.copulas or any(v.formulas for v in described):
        transform = pointwise_transform(case)  # which refuses what is impossible
        if settings.start_x:
            _check_start(transform, settings.start_x)
    if discrete := [variable.name for variable in described if _is_discrete(variable)]:
        _check_discrete(case, discrete)


def _check_start(transform: Transform, start: Mapping[str, float]) -> None:
    reached = transform.u_to_x(transform.start_u(start))
    scores = transform.x_to_z([start.get(name, x) for name, x in zip(transform.names, reached, strict=True)])
    for name, score in zip(transform.names, scores, strict=True):
        if name in start and not math.isfinite(score):
            problem = f"{start[name]:g} is at or beyond the end of this variable's range. Move it inside."
            raise BadKey(f"analysis.start_x.{name}", problem)


def _is_discrete(variable: Variable) -> bool:
    return is_discrete_family(variable.distribution) if variable.custom is None else is_discrete(variable.custom)


def _check_discrete(case: Case, names: list[str]) -> None:
    if method_named(case.analysis.method).needs_gradient:
        problem = f'it is discrete, and {case.analysis.method} needs a slope to follow. Use method = "probability".'
        raise BadKey(f"variables.{names[0]}.distribution", problem)
    for i in (i for pair in case.correlation.pairs if case.correlation.kind != "normal" for i in pair[:2]):
        if case.variables[i].name in names:
            problem = (
                f'{case.variables[i].name} is discrete. Give its correlation with kind = "normal", or by a copula.'
            )
            raise BadKey("correlation.kind", problem)


def impossible_warnings(case: Case) -> list[str]:
    """For before the first run. Each case's result has its own."""
    return [found.warning] if (found := nearest_impossible(case)) else []


def fit_warnings(case: Case) -> list[str]:
    notes: list[str] = []
    for variable in (*case.variables, *(field.variable for field in case.fields)):
        notes += variable.sample.warnings if variable.sample else ()
        if variable.sample and (fit := fit_summary(variable))["p_value"] < POOR_FIT:
            notes.append(
                f"{variable.distribution} fits the data of {variable.name} poorly (Kolmogorov–Smirnov p = "
                f"{fit['p_value']:.2g}). Look at the report's probability plot, and try another distribution."
            )
    return notes
