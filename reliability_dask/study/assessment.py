"""The [time] and [[evidence]] tables, and `renewed` in a variable."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from reliability_dask.core.method import method_named
from reliability_dask.expressions import Expression, parse_expression
from reliability_dask.expressions.expression import Step
from reliability_dask.expressions.operations import COMPARISONS
from reliability_dask.records.distributions import Formula
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.methods.assessment import Assessment, Evidence, Time
from reliability_dask.records.spelling import listed, suggestion
from reliability_dask.study.limit_states import LimitStates
from reliability_dask.study.schema.assessment import EvidenceTable, TimeTable
from reliability_dask.study.schema.file import StudyFile
from reliability_dask.study.variables.formulas import Scope

MAX_STEPS, MAX_EVIDENCE = 1200, 200
MAX_MODEL_VARIABLES = 50  # with more, a Gaussian process learns too slowly to serve whole histories
_KINDS: tuple[Any, ...] = ("holds", "measured", "likelihood")
_METHODS = ("probability", "design")


def with_default_method(tables: dict[str, Any]) -> dict[str, Any]:
    analysis = tables.get("analysis", {})
    if not isinstance(analysis, dict) or (tables.get("time") is None and not tables.get("evidence")):
        return tables
    method = analysis.get("method", "probability")
    if (
        isinstance(method, str)
        and (name := method.strip().lower()) not in _METHODS
        and not method_named(name).takes_time
    ):
        remedy = 'Use method = "probability", which is their default, or "design".'
        raise BadKey("analysis.method", f'"{method}" cannot take [time] or [[evidence]]. {remedy}')
    return tables | {"analysis": analysis | {"method": method}}


def read_observed(tables: Sequence[EvidenceTable]) -> tuple[Expression, ...]:
    """What each piece of evidence says of the model. It is read first, since it decides which outputs count."""
    if len(tables) > MAX_EVIDENCE:
        remedy = "Give the readings of one quantity as a list."
        raise BadKey("evidence", f"there are {len(tables):,} tables, and the limit is {MAX_EVIDENCE}. {remedy}")
    return tuple(_observed(table, f"evidence[{number}]") for number, table in enumerate(tables, 1))


def _kind(table: EvidenceTable, key: str) -> Any:
    kinds = [kind for kind in _KINDS if getattr(table, kind) is not None]
    if len(kinds) != 1:
        raise BadKey(key, f"it has {' and '.join(kinds) or 'none'}. Give exactly one of {', '.join(_KINDS)}.")
    return kinds[0]


def _observed(table: EvidenceTable, key: str) -> Expression:
    kind = _kind(table, key)
    expression = parse_expression(getattr(table, kind), f"{key}.{kind}")
    *operands, last = expression.steps
    if kind == "measured" and last.compares:
        raise BadKey(expression.key, "it is a comparison. Give the quantity alone, or use holds.")
    if kind != "holds":
        return expression
    if not last.compares:
        remedy = 'Write one such as "use < 1", and give each condition a table of its own.'
        raise BadKey(expression.key, f"it is not a comparison. {remedy}")
    margin = Step(f"margin {last.label}", last.arguments, partial(_margin, last.label.split()))
    return replace(expression, steps=(*operands, margin))


def _margin(symbols: Sequence[str], *operands: Any) -> Any:
    """How far a chain such as a < b <= c is from changing, and above zero exactly where it holds."""

    def of_link(symbol: str, left: Any, right: Any) -> Any:
        apart = np.abs(left - right)
        return np.where(COMPARISONS[symbol](left, right), np.maximum(apart, np.finfo(float).tiny), -apart)

    return reduce(np.minimum, map(of_link, symbols, operands, operands[1:]))


def assessed(case: Case, file: StudyFile, scope: Scope, limit_states: LimitStates, swept: Sequence[str]) -> Case:
    """The base case with its time and evidence, if it has any."""
    renewed = {name: table.renewed for name, table in file.variables.items() if table.renewed is not None}
    if file.time is None and not file.evidence:
        for name in renewed:
            raise BadKey(f"variables.{name}.renewed", "it needs a table [time] with an end. Add one, or remove this.")
        return case
    time = _time(file.time, case, swept) if file.time else Time()
    periods = {
        name: _steps(period, time.step, f"variables.{name}.renewed") if file.time else 1
        for name, period in renewed.items()
    }
    evidence = tuple(
        _evidence(table, number, expression, file, scope, limit_states)
        for number, (table, expression) in enumerate(zip(file.evidence, limit_states.observed, strict=True), 1)
    )
    outputs = replace(limit_states, observed=()).outputs if limit_states.expressions else None
    identity = ascii([time, file.time is None, sorted(periods.items()), *map(_identity, evidence)])
    assessment = Assessment(time, file.time is not None, tuple(periods.items()), evidence, outputs, identity)
    named = {name for each in evidence for formula in _formulas(each) for name in formula.names}
    case = replace(case, assessment=assessment, outside_inputs=case.outside_inputs | named)
    _check_dependence(case, assessment)
    _check_evidence(case, assessment)
    _check_question(case, assessment)
    return case


def _steps(period: float, step: float, key: str) -> int:
    count = period / step
    if count > 1e15 or not math.isclose(count, round(count), rel_tol=1e-6):
        raise BadKey(key, f"{period:g} is not a multiple of time.step, which is {step:g}. Change one of them.")
    return round(count)


def _time(table: TimeTable, case: Case, swept: Sequence[str]) -> Time:
    if (count := table.end / table.step) > MAX_STEPS + 0.5:
        remedy = "Take a longer time.step, with each renewed load as its maximum over that step."
        raise BadKey("time.end", f"it makes {count:,.0f} steps, and the limit is {MAX_STEPS:,}. {remedy}")
    end, survived = _steps(table.end, table.step, "time.end"), _steps(table.survived, table.step, "time.survived")
    if survived >= end:
        raise BadKey("time.survived", f"it leaves no time before time.end, which is {table.end:g}. Raise that.")
    reference = _steps(table.reference, table.step, "time.reference") if table.reference else end - survived
    if reference > end - survived:
        left = table.end - table.survived
        raise BadKey("time.reference", f"only {left:g} remains before time.end. Shorten it, or raise time.end.")
    name = table.parameter
    if name not in case.parameters:
        if "parameter" in table.model_fields_set:
            raise BadKey("time.parameter", f"{name!r} is not a parameter. {suggestion(name, case.parameters)}")
        return Time(table.step, end, survived, reference)
    if name in swept or name in case.analysis.sizes or name in case.length_parameters:
        remedy = f"If {name} is not the time, rename it. Otherwise leave it to [time], whose curves have every step."
        raise BadKey("time.parameter", f"{name} holds the time, and is swept, sized or in a field's length. {remedy}")
    return Time(table.step, end, survived, reference, name)


def _evidence(
    table: EvidenceTable, number: int, expression: Expression, file: StudyFile, scope: Scope, limit_states: LimitStates
) -> Evidence:
    key = f"evidence[{number}]"
    kind = _kind(table, key)

    def formula(given: float | str, name: str) -> Formula:
        return scope.formula(given if isinstance(given, str) else repr(given), f"{key}.{name}")

    behind = limit_states.derived.behind(expression.names)
    outputs = tuple(name for name in behind if name not in limit_states.inputs)
    if outputs and not limit_states.expressions:
        raise BadKey("model.limit_state", f'missing. {key} reads {outputs[0]}, so say which output is g: "output".')
    if not outputs and not set(behind) & set(scope.variables):
        raise BadKey(expression.key, "it reads no variable and no output, and so says nothing. Use one in it.")
    known = [*(name for name in scope.variables if name not in scope.fields), *scope.parameters]
    is_idle_time = {file.time.parameter} - {*scope.variables, *scope.parameters} if file.time else set()
    for name in table.at.keys() - {*known, *is_idle_time}:
        problem = f"it is not a parameter, or a variable of one value. {suggestion(name, known)}"
        raise BadKey(f"{key}.at.{name}", problem)
    at = tuple((name, formula(given, f"at.{name}")) for name, given in sorted(table.at.items()) if name in known)
    name, inputs = (table.name or "").strip() or f"evidence {number}", tuple(sorted({*behind} - {*outputs}))
    evidence = Evidence(name, key, kind, expression, outputs, inputs, at)
    if kind != "measured":
        for name in (name for name in ("value", "std", "cov") if getattr(table, name) is not None):
            raise BadKey(f"{key}.{name}", f"it goes with measured, and not with {kind}. Remove it.")
        return evidence
    if table.value is None:
        raise BadKey(f"{key}.value", "missing. Give what was measured, or a list of readings.")
    if (table.std is None) == (table.cov is None):
        raise BadKey(f"{key}.std", "a measurement needs its error. Give either std, or cov for a lognormal error.")
    values = tuple(formula(each, "value") for each in (table.value if isinstance(table.value, list) else [table.value]))
    if table.std is None:
        return replace(evidence, values=values, cov=formula(table.cov, "cov"))
    return replace(evidence, values=values, std=formula(table.std, "std"))


def _formulas(evidence: Evidence) -> list[Formula]:
    return [*(formula for _, formula in evidence.at), *evidence.values, *filter(None, (evidence.std, evidence.cov))]


def _identity(evidence: Evidence) -> list[Any]:
    shape = [evidence.name, evidence.kind, [name for name, _ in evidence.at], evidence.cov is None]
    return [*shape, evidence.expression.canonical, *(formula.canonical for formula in _formulas(evidence))]


def _dependent_pairs(case: Case) -> Iterator[tuple[str, str]]:
    names = [variable.name for variable in case.variables]
    yield from ((names[i], names[j]) for i, j, _ in case.correlation.pairs)
    yield from ((names[copula.first], names[copula.second]) for copula in case.correlation.copulas)


def _conditional_pairs(case: Case) -> Iterator[tuple[str, str]]:
    """Each parent, with its child."""
    for variable in (*case.variables, *(field.variable for field in case.fields)):
        yield from ((parent, variable.name) for parent in variable.parents)


def _check_dependence(case: Case, assessment: Assessment) -> None:
    period = assessment.period_of
    for first, second in _dependent_pairs(case):
        if period(first) != period(second):
            problem = f"{first} and {second} are dependent, and so have to be renewed together."
            remedy = "Give both the same, or make the one that changes sooner conditional on the other, by its keys."
            raise BadKey(f"variables.{first if period(first) else second}.renewed", f"{problem} {remedy}")
    for parent, child in _conditional_pairs(case):
        if period(parent) and (not period(child) or period(parent) % period(child)):
            problem = f"{child} is conditional on {parent}, and so takes a new value whenever that does."
            raise BadKey(f"variables.{child}.renewed", f"{problem} Give it the same, or a whole fraction of it.")


def _check_evidence(case: Case, assessment: Assessment) -> None:
    names = [each.name for each in assessment.evidence]
    ties = [*_conditional_pairs(case)]
    ties += [own for pair in _dependent_pairs(case) if assessment.period_of(pair[0]) for own in (pair, pair[::-1])]
    for each in assessment.evidence:
        if names.count(each.name) > 1:
            raise BadKey(f"{each.key}.name", f"another piece of evidence is called {each.name!r} too. Rename one.")
        at = dict(each.at)
        for name, other in ties:
            if name in at and other not in at:
                remedy = f"Give {other} a value too, or leave {name} free and apply the known value by a parameter."
                raise BadKey(f"{each.key}.at.{name}", f"{other} depends on it. {remedy}")
        for name in at.keys() & case.length_parameters:
            raise BadKey(f"{each.key}.at.{name}", "it is in a field's length, which only a sweep can vary. Remove it.")


def _check_question(case: Case, assessment: Assessment) -> None:
    settings, read = case.analysis, case.model_inputs | case.outside_inputs | case.distribution_parameters
    if assessment.has_time and assessment.time.parameter not in read and not any(map(assessment.period_of, read)):
        remedy = "Mark the loads with renewed, or name the parameter that holds the time with time.parameter."
        raise BadKey("time", f"nothing changes with time. {remedy}")
    cheap = "If the model is quick, write it as an expression or a vectorised function."
    if case.has_model and settings.sampling and not settings.sampling.surrogate:
        raise BadKey("analysis.sampling.surrogate", f"time and evidence need a surrogate. Remove this key. {cheap}")
    count = sum(variable.name in case.model_inputs for variable in case.variables)
    if case.has_model and count > MAX_MODEL_VARIABLES:
        problem = f"it reads {count} variables, and with time or evidence the limit is {MAX_MODEL_VARIABLES}."
        raise BadKey("model", f"{problem} Fix those that matter least, or lower a field's variance. {cheap}")
    if not settings.sizes:
        return
    given: dict[str, Any] = {"minimise": settings.minimise, "subject_to": settings.subject_to}
    is_many = len(settings.sizes) > 1 and not method_named(settings.method).takes_time
    given |= {
        "target_beta": settings.target_betas,
        "solve_for": is_many or not case.field_keys.isdisjoint(settings.sizes),
    }
    for name in (name for name, value in given.items() if value):
        problem = "with time or evidence, a design finds one parameter or VARIABLE.key, for one target, with no cost."
        raise BadKey(f"analysis.{name}", f"{problem} Keep to that, and sweep the rest.")
    if not settings.verify:
        raise BadKey("analysis.verify", "time and evidence have no first-order answer. Remove this key.")


def check_values(case: Case) -> None:
    """Of each case, since a sweep can change them."""
    for each in case.assessment.evidence if case.assessment else ():
        errors = [(name, formula) for name, formula in (("std", each.std), ("cov", each.cov)) if formula]
        named = [*((f"at.{name}", formula) for name, formula in each.at), *(("value", own) for own in each.values)]
        for name, formula in (*errors, *named):
            value = formula.evaluate(case.parameters)
            is_positive = name in ("std", "cov") or (name == "value" and each.cov)
            if not math.isfinite(value) or (is_positive and value <= 0):
                wanted = "a number above zero" if is_positive else "a finite number"
                raise BadKey(f"{each.key}.{name}", f"{value:g} will not do. Give {wanted}.")


def time_warnings(case: Case) -> list[str]:
    """A thickness may be called t as well."""
    if case.assessment is None or (name := (time := case.assessment.time).parameter) is None:
        return []
    if case.parameters[name] in (0, time.after(time.survived), time.after(time.end)):
        return []
    return [
        f"[time] takes the parameter {name} for the time, so its value of {case.parameters[name]:g} is not used. "
        "If it is the time, set it to 0. If not, rename it."
    ]


def described(file: StudyFile) -> dict[str, str]:
    """For the report. It is empty unless the study has time or evidence."""

    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} = {shown(item)}" for name, item in value.items())
        return listed(map(shown, value)) if isinstance(value, list) else str(value).removesuffix(".0")

    facts = {"Time": shown(file.time.model_dump(exclude_unset=True, exclude_none=True))} if file.time else {}
    if renewed := [f"{name} after each {own.renewed:g}" for name, own in file.variables.items() if own.renewed]:
        facts["Renewed"] = ", ".join(renewed)
    for number, table in enumerate(file.evidence, 1):
        given = table.model_dump(exclude_none=True, exclude={"name", "at"})
        said = [f"{name}: {shown(value)}" for name, value in (given | {"at": table.at}).items() if value != {}]
        facts[f"Evidence {number}" + (f", {table.name}" if table.name else "")] = "; ".join(said)
    return facts
