"""The keys of contours, return periods and extreme responses."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema
from scipy.special import ndtri

from reliability_dask.records.case import Case
from reliability_dask.records.errors import BadKey
from reliability_dask.study.schema.common import Positive, Table, Whole, key
from reliability_dask.study.schema.units import to_seconds

if TYPE_CHECKING:
    from reliability_dask.study.analysis.table import AnalysisTable

YEAR = 365.25 * 86400  # seconds
MOST_POINTS = 10_000
LEAST_PROBABILITY = 1e-299  # that of β = 37, the largest target


def _in_years(given: Any) -> float:
    if not isinstance(given, str) or not re.search("[a-zA-Z:]", re.sub(r"\d[eE][+-]?\d", "", given)):
        raise ValueError('a bare number could be seconds or hours; write a duration such as "3h", "10m" or "1y"')
    years = re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*(?:y|yrs?|years?|a)\s*", given.lower())
    return float(years[1]) if years and float(years[1]) else to_seconds(given) / YEAR


def _duration(given: Any) -> Any:
    _in_years(given)
    return given


class ContourKeys(Table):
    return_period: Positive | None = key("In years; with state_duration, in place of target_beta")
    state_duration: Annotated[str, BeforeValidator(_duration), WithJsonSchema({"type": "string"})] | None = key(
        'How long one set of the variables\' values lasts: "3h"'
    )
    points: Annotated[int, Field(ge=4, le=MOST_POINTS), Whole] = key("How many states a contour has", 72)
    maximise: str | None = key("In place of a limit state: the response whose greatest value is wanted")


def settings(table: "AnalysisTable", swept: Sequence[str]) -> dict[str, Any]:
    if "points" in table.model_fields_set and not table.traits.has_states:
        raise BadKey("analysis.points", 'it needs method = "contour". Set that, or remove this key.')
    _check_response(table)
    has_period = table.return_period is not None or "return_period" in swept
    if table.state_duration is None:
        if has_period:
            raise BadKey("analysis.state_duration", 'missing. Say how long one state lasts, such as "3h" or "1y".')
        return {}
    if not has_period:
        raise BadKey("analysis.return_period", "missing. Give it in years, or remove state_duration.")
    duration = _in_years(table.state_duration)
    if table.return_period is None:
        return {"state_duration": duration}
    return {
        "state_duration": duration,
        "target_beta": target_of(table.return_period, duration, "analysis.return_period"),
    }


def target_of(return_period: float, state_duration: float | None, key: str) -> float:
    """One state in a return period lies beyond the target, on average."""
    assert state_duration is not None
    if not state_duration < return_period < state_duration / LEAST_PROBABILITY:
        problem = f"{return_period:g} years must be longer than one state, which is {state_duration:.4g} years."
        raise BadKey(key, f"{problem} Check both.")
    return float(-ndtri(state_duration / return_period)) + 0.0


def response_of(table: "AnalysisTable") -> tuple[str, str] | None:
    """The key that names a response, and its text."""
    named = (("maximise", table.maximise), ("minimise", table.minimise if table.traits.is_inverse else None))
    return next(((name, text) for name, text in named if text is not None), None)


def _check_response(table: "AnalysisTable") -> None:
    if table.maximise is not None and table.minimise is not None:
        raise BadKey("analysis.maximise", "minimise is given too. Keep one of them.")
    if table.maximise is not None and table.traits.has_sizes:
        raise BadKey("analysis.maximise", "a design minimises its cost. Write the negative under minimise.")
    if not (table.traits.is_inverse or table.traits.has_sizes):
        for name in (name for name in ("maximise", "minimise") if getattr(table, name) is not None):
            methods = '"inverse-form" or "contour"' if name == "maximise" else '"inverse-form", "contour" or "design"'
            raise BadKey(f"analysis.{name}", f"it needs method = {methods}. Set one of those, or remove this key.")


def check_against(case: Case) -> None:
    if not case.analysis.traits.has_states:
        return
    for field in case.fields:
        remedy = 'Use method = "inverse-form" for the worst response.'
        raise BadKey(
            f"variables.{field.name}.field", f"a contour is a table of states, and has no room for a field. {remedy}"
        )
    if len(case.variables) < 2:
        raise BadKey("analysis.method", 'a contour needs two or more variables. For one, use "inverse-form".')
    if not case.has_response:
        for name in (
            name for name in ("sampling", "sensitivities", "start_x", "start_u") if getattr(case.analysis, name)
        ):
            raise BadKey(
                f"analysis.{name}", "this contour has no response. Add [model] or maximise, or remove this key."
            )


def check_values(case: Case) -> None:
    if case.analysis.traits.has_states and (target := case.analysis.target_beta) is not None and target <= 0:
        problem = f"the target is β = {target:.3g}, and a contour needs more than 0. Give a probability below 0.5."
        raise BadKey("analysis.return_period" if case.analysis.state_duration else "analysis.target_beta", problem)
