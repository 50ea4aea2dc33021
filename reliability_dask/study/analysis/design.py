"""The keys of a design."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from reliability_dask.probability import joint_distribution
from reliability_dask.records.case import Case
from reliability_dask.records.errors import BadKey
from reliability_dask.records.spelling import suggestion
from reliability_dask.study.schema.common import Table, key

if TYPE_CHECKING:
    from reliability_dask.study.analysis.table import AnalysisTable


class DesignKeys(Table):
    solve_for: str | None = key("For design: a parameter, or VARIABLE.key")
    bounds: Annotated[list[float], Field(min_length=2, max_length=2)] | None = key("For design: [low, high]")
    choices: Annotated[list[float], Field(min_length=1)] | None = key("For design: the first that passes is chosen")


def settings(table: "AnalysisTable", swept: Sequence[str]) -> dict[str, Any]:
    _check_sizing(table, swept)
    return {"bounds": table.bounds and tuple(table.bounds), "choices": table.choices and tuple(table.choices)}


def check_against(case: Case) -> None:
    """The keys that name variables and parameters."""
    if case.analysis.solve_for is not None:
        _check_solve_for(case, case.analysis.solve_for)


def check_values(case: Case) -> None:
    """The sizes that the distributions have to admit."""
    settings = case.analysis
    if (name := settings.solve_for) is None or name in case.parameters:
        return
    for value in settings.bounds or settings.choices or ():
        try:
            joint_distribution(case.with_value(name, value).variables, case.correlation)
        except BadKey as fault:
            where = "analysis.bounds" if settings.bounds else "analysis.choices"
            raise BadKey(where, f"with {name} = {value:g}, {fault}") from None


def _check_sizing(table: "AnalysisTable", swept: Sequence[str]) -> None:
    if table.method != "design":
        for name in ("solve_for", "bounds", "choices"):
            if getattr(table, name) is not None:
                raise BadKey(f"analysis.{name}", 'it needs method = "design". Set that, or remove this key.')
    elif table.solve_for is None:
        raise BadKey("analysis.solve_for", "missing. Name the parameter or VARIABLE.key to size.")
    elif table.solve_for in swept:
        raise BadKey("analysis.solve_for", f"{table.solve_for} is swept as well. Take it out of the sweep.")
    elif (table.bounds is None) == (table.choices is None):
        raise BadKey("analysis.bounds", "design needs either bounds = [low, high] or choices = [...]. Give one.")
    elif table.bounds is not None and not table.bounds[0] < table.bounds[1]:
        raise BadKey("analysis.bounds", f"{table.bounds[0]:g} is not below {table.bounds[1]:g}. Write [low, high].")


def _check_solve_for(case: Case, name: str) -> None:
    known = [*case.parameters, *(f"{v.name}.{own}" for v in case.variables for own, _ in v.keys)]
    if name not in known:
        problem = f"{name!r} is not a parameter, or a key that a variable is written with. {suggestion(name, known)}"
        raise BadKey("analysis.solve_for", problem)
    if name.partition(".")[0] not in case.model_inputs | case.outside_inputs:
        raise BadKey(
            "analysis.solve_for", f"neither the model nor the limit state reads {name}. Name one that they do."
        )
