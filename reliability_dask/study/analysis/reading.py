"""From the [analysis] table to settings."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from scipy.special import ndtri

from reliability_dask.core.method import METHODS, method_named
from reliability_dask.records.distributions import TERM_MARK
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.inputs.settings import AnalysisSettings
from reliability_dask.records.methods.sampling import DEFAULT_CHECK
from reliability_dask.records.spelling import suggestion
from reliability_dask.study import variables
from reliability_dask.study.analysis import targets
from reliability_dask.study.analysis.sampling import SamplingTable, sampling_settings
from reliability_dask.study.analysis.table import AnalysisTable, keys_of

TARGETS = ("target_beta", "target_probability", "return_period")


def beta_of(probability: float) -> float:
    return float(-ndtri(probability)) + 0.0


def read_analysis(table: AnalysisTable, swept: Sequence[str], grid: Sequence[str]) -> AnalysisSettings:
    _check_own_keys(table)
    _check_target(table, swept, grid)
    _check_search(table)
    table = _without_runs(table) if table.max_evaluations == 0 else table
    values: dict[str, Any] = {
        field.name: getattr(table, field.name, field.default) for field in fields(AnalysisSettings)
    }
    values["sensitivities"] = tuple(table.sensitivities)
    if isinstance(table.target_probability, float):
        values["target_beta"] = beta_of(table.target_probability)
    values["subject_to"], values["sampling"] = (), table.sampling and sampling_settings(table.sampling, DEFAULT_CHECK)
    values["own"] = {name: getattr(table, name) for name in keys_of(table.method) if name not in values} or None
    values |= targets.settings(table, swept) | method_named(table.method).settings(table, swept)
    for name in ("target_beta", "target_probability") if values["target_betas"] is None else ():
        if isinstance(getattr(table, name), dict):
            raise BadKey(f"analysis.{name}", 'a target for each limit state needs method = "design". Give one number.')
    return AnalysisSettings(**values)


def _without_runs(table: AnalysisTable) -> AnalysisTable:
    """No search can run, so FORM and SORM become the surrogate's probability, which has its FORM beside it."""
    sampling = (table.sampling or SamplingTable()).model_copy(update={"max_evaluations": 0})
    method = "probability" if table.method in ("form", "sorm") else table.method
    return table.model_copy(update={"method": method, "sampling": sampling, "sensitivities": []})


def _check_budget(case: Case) -> None:
    settings = case.analysis
    if settings.sampling is None or settings.sampling.max_evaluations:
        return
    key = "analysis.max_evaluations" if settings.max_evaluations == 0 else "analysis.sampling.max_evaluations"
    if not case.has_model:
        raise BadKey(key, "an expression or a vectorised function has no stored runs to go by. Remove this key.")
    if case.assessment or settings.method not in ("form", "sorm", "probability"):
        problem = "0 gives a plain failure probability from the store alone"
        raise BadKey(key, f'{problem}. Raise it, or use method = "probability" with no time or evidence.')


def _check_own_keys(table: AnalysisTable) -> None:
    for name in sorted(table.model_fields_set - AnalysisTable.model_fields.keys() - keys_of(table.method).keys()):
        if getattr(table, name) not in (None, []):
            *others, last = (f'"{method}"' for method in METHODS if name in keys_of(method))
            remedy = f"{', '.join(others)} or {last}. Set one of those" if others else f"{last}. Set that"
            raise BadKey(f"analysis.{name}", f"it needs method = {remedy}, or remove this key.")


def _check_target(table: AnalysisTable, swept: Sequence[str], grid: Sequence[str]) -> None:
    written, varied = [key for key in TARGETS if getattr(table, key) is not None], [k for k in TARGETS if k in swept]
    for first, second, *_ in (keys for keys in (written, varied) if len(keys) > 1):
        raise BadKey(f"analysis.{second}", f"{first} is given too. Keep one of them.")
    if method_named(table.method).needs_target and not written and not varied:
        ways = "target_beta, target_probability, or return_period with state_duration"
        raise BadKey("analysis.target_beta", f"missing: {table.method} needs {ways}.")
    # In a table it is what each row is judged against, but on a grid it would only repeat every case.
    if not method_named(table.method).needs_target and varied and varied[0] in grid:
        problem = f'a target does not change the result of {table.method}. Use method = "inverse-form" or "design".'
        raise BadKey(f"sweep.grid.{varied[0]}", problem)


def _check_search(table: AnalysisTable) -> None:
    if table.search not in ("auto", right := method_named(table.method).textbook_search):
        raise BadKey("analysis.search", f'{table.method} cannot use "{table.search}". Use "auto" or "{right}".')
    tolerances = [table.tolerance_u, False if table.search == "amv" else table.tolerance_beta, table.tolerance_gradient]
    if all(tolerance is False for tolerance in tolerances):
        raise BadKey("analysis.tolerance_u", "every tolerance is dropped, so the search could never end. Keep one.")
    if table.start_x is not None and table.start_u is not None:
        raise BadKey("analysis.start_u", "start_x is given too. Keep one of them.")
    if table.design_points == "all" and table.search != "auto":
        raise BadKey("analysis.design_points", 'a textbook search finds one point only. Use search = "auto".')


def check_against(case: Case) -> None:
    """The keys that name variables and parameters."""
    settings, names = case.analysis, [variable.name for variable in case.variables if TERM_MARK not in variable.name]
    for key in ("start_x", "start_u"):
        for name in getattr(settings, key) or ():
            if name not in names:
                raise BadKey(f"analysis.{key}.{name}", f"it is not a variable of one value. {suggestion(name, names)}")
    for name in settings.sensitivities:
        if name in case.length_parameters:
            raise BadKey("analysis.sensitivities", f"{name} is in the length of a field. Sweep it to see its effect.")
        if name not in case.parameters and name not in case.field_keys:
            remedy = f"Distribution keys need no request. {suggestion(name, case.parameters)}"
            raise BadKey("analysis.sensitivities", f"{name!r} is not a parameter. {remedy}")
    _check_budget(case)
    check_values(case)


def check_values(case: Case) -> None:
    """The values that the distributions have to admit, and so each case of a sweep over their keys."""
    variables.check_case(case)
    method_named(case.analysis.method).check_values(case)


def as_written(table: AnalysisTable) -> dict[str, str]:
    """For the report."""
    written = table.model_dump(exclude_unset=True, exclude={"sampling"})
    written |= {
        f"sampling.{key}": value
        for key, value in (table.sampling.model_dump(exclude_unset=True) if table.sampling else {}).items()
    }
    return {key: _shown(value) for key, value in written.items() if value is not None}


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_shown(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
