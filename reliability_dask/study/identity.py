"""A case's id: a hash of its resolved problem. Stores hold these, so they must not change between releases."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from reliability_dask.core.method import method_named
from reliability_dask.models import Model
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.inputs.settings import AnalysisSettings
from reliability_dask.records.methods.sampling import SamplingSettings
from reliability_dask.study.limit_states import LimitStates
from reliability_dask.study.variables import identity_of

_NOT_THE_PROBLEM = ("max_iterations", "max_evaluations", "speculate", "target_beta", "state_duration")
_ALWAYS_HASHED = {SamplingSettings: ("cov", "max_evaluations", "seed")}  # as the first release did


def shared_identity(case: Case, model: Model | None, limit_states: LimitStates) -> str:
    """Of all that a sweep cannot change. Defaults are left out, so that a new key leaves old ids as they are."""
    derived = limit_states.derived.expressions
    return _digest(
        [
            [(key, value) for key, value in _chosen_settings(case.analysis) if key not in _NOT_THE_PROBLEM],
            (case.correlation.kind, case.correlation.pairs) if case.correlation.pairs else None,
            [(name, expression.canonical) for name, expression in limit_states.expressions.items()],
            case.system if len(case.limit_states) > 1 else None,
            model and (model.reader, sorted(model.inputs)),
            *sorted((name, expression.canonical) for name, expression in derived.items()),
            *([case.assessment.identity] if case.assessment else []),
        ]
    )


def _chosen_settings(settings: AnalysisSettings) -> list[tuple[str, Any]]:
    """A method's own keys stand among the others."""
    keys = method_named(settings.method).keys()
    own = {name: value for name, value in (settings.own or {}).items() if value != keys.model_fields[name].default}
    return sorted([*_chosen(replace(settings, own=None)), *_chosen(own)])


def _chosen(value: Any) -> Any:
    """Settings as sorted pairs, without those that have their defaults, at any depth."""
    if is_dataclass(value):
        kept = _ALWAYS_HASHED.get(type(value), ())  # type: ignore[arg-type]
        own = {each.name: (getattr(value, each.name), each.default) for each in fields(value)}
        value = {name: given for name, (given, default) in own.items() if name in kept or given != default}
    return sorted((key, _chosen(item)) for key, item in value.items()) if isinstance(value, Mapping) else value


def case_id(shared: str, case: Case) -> str:
    read = (case.model_inputs | case.outside_inputs | set(case.analysis.cost_inputs)) - set(case.analysis.sizes)
    parameters = sorted((name, value + 0.0) for name, value in case.parameters.items() if name in read)
    has_life = case.assessment is not None and case.assessment.has_time  # whose length turns on the target
    target = case.analysis.target_beta if has_life or method_named(case.analysis.method).needs_target else None
    # A target that comes from a probability may differ in its last bits between machines.
    return _digest([shared, identity_of(case), parameters, target and f"{target:.12g}"])


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]
