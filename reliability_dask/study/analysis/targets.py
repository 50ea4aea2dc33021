"""A target that is given as a return period."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema
from scipy.special import ndtri

from reliability_dask.core.keys import Positive, Table, key
from reliability_dask.records.errors import BadKey
from reliability_dask.study.schema.units import to_seconds

if TYPE_CHECKING:
    from reliability_dask.study.analysis.table import AnalysisTable

YEAR = 365.25 * 86400  # seconds
LEAST_PROBABILITY = 1e-299  # that of β = 37, the largest target


def _in_years(given: Any) -> float:
    if not isinstance(given, str) or not re.search("[a-zA-Z:]", re.sub(r"\d[eE][+-]?\d", "", given)):
        raise ValueError('a bare number could be seconds or hours; write a duration such as "3h", "10m" or "1y"')
    years = re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*(?:y|yrs?|years?|a)\s*", given.lower())
    return float(years[1]) if years and float(years[1]) else to_seconds(given) / YEAR


def _duration(given: Any) -> Any:
    _in_years(given)
    return given


class ReturnPeriodKeys(Table):
    return_period: Positive | None = key("In years; with state_duration, in place of target_beta")
    state_duration: Annotated[str, BeforeValidator(_duration), WithJsonSchema({"type": "string"})] | None = key(
        'How long one set of the variables\' values lasts: "3h"'
    )


def settings(table: "AnalysisTable", swept: Sequence[str]) -> dict[str, Any]:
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
