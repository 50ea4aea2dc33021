"""What stands behind the names that a model and its limit states read."""

from collections.abc import Iterable
from dataclasses import replace

from reliability_dask.distributions.fields import sources_of
from reliability_dask.records.inputs.case import Case


def with_sources(case: Case) -> Case:
    """With all that moves the names which are read: the parents of a variable, and the makings of a field."""
    sources: dict[str, tuple[str, ...]] = {v.name: v.parents for v in case.variables if v.formulas}
    for copula in case.correlation.copulas:
        second = case.variables[copula.second].name
        sources[second] = (*sources.get(second, ()), case.variables[copula.first].name)
    sources |= {field.name: sources_of(field) for field in case.fields}

    def closure(names: Iterable[str]) -> frozenset[str]:
        reached, waiting = set(names), [*names]
        while waiting:
            new = set(sources.get(waiting.pop(), ())) - reached
            reached |= new
            waiting += new
        return frozenset(reached)

    model_inputs = closure(case.model_inputs).difference(field.name for field in case.fields)
    return replace(case, model_inputs=model_inputs, outside_inputs=closure(case.outside_inputs))
