"""The keys of a design."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field
from scipy.special import ndtri

from reliability_dask.core.keys import Table, Texts, key, one_or_table
from reliability_dask.distributions import transform_of
from reliability_dask.expressions import Derived, Expression, parse_expression, parse_inequality
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.spelling import listed, suggestion

if TYPE_CHECKING:
    from reliability_dask.study.schema.model import ModelTable

Bounds: Any = one_or_table(Annotated[list[float], Field(min_length=2, max_length=2)], dotted=True)
Choices: Any = one_or_table(Annotated[list[float], Field(min_length=1)], dotted=True)


class DesignKeys(Table):
    minimise: str | None = key("The cost of a design, or the response whose least value is wanted")
    solve_for: Texts | None = key("For design: a parameter or VARIABLE.key, or a list of them")
    bounds: Bounds = key("For design: [low, high], or a table of them by design variable")
    choices: Choices = key(
        "For design: the values that a design variable may take, or a table of them by design variable"
    )
    subject_to: Texts = key('For design: constraints such as "h <= b"', [])


def settings(table: Any, swept: Sequence[str]) -> dict[str, Any]:
    sizes = _sizes(table, swept)
    bounds, choices = (_by_size(table, name, sizes) for name in ("bounds", "choices"))
    for size in sizes:
        _check_range(size, bounds, choices, is_alone=len(sizes) == 1)
    found: dict[str, Any] = {"solve_for": sizes, "bounds": bounds or None, "choices": choices or None}
    if len(sizes) == 1:
        found = {"solve_for": sizes[0], "bounds": bounds.get(sizes[0]), "choices": choices.get(sizes[0])}
    return found | {"subject_to": tuple(table.subject_to)} | _targets(table)


def _sizes(table: Any, swept: Sequence[str]) -> tuple[str, ...]:
    sizes = tuple(table.solve_for or ())
    if not sizes:
        raise BadKey("analysis.solve_for", "missing. Name the parameter or VARIABLE.key to solve for.")
    for size in sizes:
        if size in swept:
            raise BadKey("analysis.solve_for", f"{size} is swept as well. Take it out of the sweep.")
        if sizes.count(size) > 1:
            raise BadKey("analysis.solve_for", f"{size} is named twice. Name it once.")
    if len(sizes) > 1 and table.minimise is None:
        example = " * ".join(sizes[:2])
        raise BadKey(
            "analysis.minimise",
            f'missing: with several design variables, many designs meet a target. Give a cost, such as "{example}".',
        )
    if table.subject_to and table.minimise is None and not table.choices:
        raise BadKey(
            "analysis.subject_to", f'it needs a cost, such as minimise = "{sizes[0]}". Give one, or narrow the bounds.'
        )
    return sizes


def _by_size(table: Any, name: str, sizes: Sequence[str]) -> dict[str, tuple[float, ...]]:
    given = getattr(table, name)
    if isinstance(given, list):
        if len(sizes) > 1:
            raise BadKey(
                f"analysis.{name}", f"with several design variables, give a table, such as {{ {sizes[0]} = {given} }}."
            )
        given = {sizes[0]: given}
    for size in given or ():
        if size not in sizes:
            raise BadKey(f"analysis.{name}.{size}", f"it is not in solve_for. {suggestion(size, sizes)}")
    return {size: tuple(values) for size, values in (given or {}).items()}


def _check_range(
    size: str, bounds: Mapping[str, Sequence[float]], choices: Mapping[str, Sequence[float]], *, is_alone: bool
) -> None:
    where = "analysis.bounds" if is_alone else f"analysis.bounds.{size}"
    if (size in bounds) == (size in choices):
        needs = "design needs" if is_alone else f"{'' if size in bounds else 'missing: '}{size} needs"
        raise BadKey(where, f"{needs} either bounds = [low, high] or choices = [...]. Give one.")
    if size in bounds and not bounds[size][0] < bounds[size][1]:
        raise BadKey(where, f"{bounds[size][0]:g} is not below {bounds[size][1]:g}. Write [low, high].")


def _targets(table: Any) -> dict[str, Any]:
    if isinstance(table.target_beta, dict):
        return {"target_beta": None, "target_betas": table.target_beta}
    if isinstance(table.target_probability, dict):
        # To twelve digits, since the last bits may differ between machines, and case ids must not.
        betas = {name: float(f"{-ndtri(value):.12g}") + 0.0 for name, value in table.target_probability.items()}
        return {"target_beta": None, "target_betas": betas}
    return {}


def resolved(case: Case, derived: Derived, model: "ModelTable | None") -> Case:
    """With the derived values in its cost and constraints written out."""
    settings = case.analysis
    declared = (*model.outputs, *model.responses) if model else ()
    has_outputs = case.has_model or (model and model.vectorised)
    outputs = None if has_outputs and not declared else declared  # None: only a run can name them
    written_out, read = {}, set()
    for where, text in [
        ("analysis.minimise", settings.minimise),
        *(("analysis.subject_to", t) for t in settings.subject_to),
    ]:
        if text is None:
            continue
        formula = parse_expression(text, where, dotted=True)
        if where == "analysis.subject_to":
            parse_inequality(text, where)
        elif formula.steps[-1].compares:
            raise BadKey(where, "it is a comparison. Write the cost itself, and put constraints under subject_to.")
        written_out[text] = derived.written_out(formula)
        names = _checked_names(case, formula, derived, outputs)
        read |= names & case.parameters.keys()
    settings = replace(settings, written_out=tuple(written_out.items()), cost_inputs=tuple(sorted(read)))
    return replace(case, analysis=settings)


def _checked_names(case: Case, formula: Expression, derived: Derived, outputs: Collection[str] | None) -> set[str]:
    """What it comes down to."""
    random, keys = [*(each.name for each in case.variables), *(each.name for each in case.fields)], _keys(case)
    for written in formula.names:
        for name in derived.behind([written]):
            if name in random:
                what = f"{name} is" if name == written else f"{written} depends on {name}, which is"
                own = next((each for each in keys if each.startswith(f"{name}.")), None)
                remedy = f"Use a parameter, or a key such as {own}." if own else "Use a parameter."
                raise BadKey(formula.key, f"{what} a random variable, and so has no one value. {remedy}")
            if "." in name and name not in keys:
                raise BadKey(
                    formula.key, f"{name!r} is not a key that a variable is written with. {suggestion(name, keys)}"
                )
    numbers = {*case.parameters, *keys}
    if outputs is not None:
        kinds = "parameter, distribution key or output" if outputs else "parameter or distribution key"
        formula.require_names({*numbers, *derived.expressions, *outputs}, kinds)
    formula.may_be_array(numbers)
    names = set(derived.behind(formula.names))
    if formula.key == "analysis.minimise" and names <= numbers and not names & {*case.analysis.sizes, *keys}:
        raise BadKey(
            formula.key, f"it does not depend on any design variable. Use {listed(case.analysis.sizes)} in it."
        )
    return names


def _keys(case: Case) -> list[str]:
    of_fields = {name for each in case.fields for name in each.coefficients}
    own = (f"{v.name}.{name}" for v in case.variables if v.name not in of_fields for name, _ in v.keys)
    return [*own, *sorted(case.field_keys)]


def check_against(case: Case) -> None:
    """The keys that name variables, parameters and limit states."""
    for size in case.analysis.sizes:
        _check_size(case, size)
    if (targets := case.analysis.target_betas) is None:
        return
    for name in targets:
        if name not in case.limit_states:
            raise BadKey(
                f"analysis.target_beta.{name}", f"it is not a limit state. {suggestion(name, case.limit_states)}"
            )
    if missing := [name for name in case.limit_states if name not in targets]:
        raise BadKey("analysis.target_beta", f"it has no target for {listed(missing)}. Give every limit state one.")


def _check_size(case: Case, name: str) -> None:
    known = [*case.parameters, *_keys(case)]
    if name not in known:
        problem = f"{name!r} is not a parameter, or a key that a variable is written with. {suggestion(name, known)}"
        raise BadKey("analysis.solve_for", problem)
    if name in case.length_parameters:
        raise BadKey("analysis.solve_for", f"{name} sets a field's correlation length, which only a sweep can vary.")
    read = case.model_inputs | case.outside_inputs | case.distribution_parameters
    in_cost = case.analysis.cost_inputs if len(case.analysis.sizes) > 1 else ()
    if name.partition(".")[0] not in read and name not in case.field_keys and name not in in_cost:
        raise BadKey(
            "analysis.solve_for", f"neither the model nor the limit state reads {name}. Name one that they do."
        )


def check_values(case: Case) -> None:
    """The values of the design variables that the distributions have to admit."""
    settings = case.analysis
    for name in settings.sizes:
        if name in case.parameters and name not in case.distribution_parameters:
            continue
        for value in settings.bounds_of(name) or settings.choices_of(name):
            try:
                transform_of(case.with_value(name, value))
            except BadKey as fault:
                where = "analysis.bounds" if settings.bounds_of(name) else "analysis.choices"
                raise BadKey(where, f"with {name} = {value:g}, {fault}") from None
