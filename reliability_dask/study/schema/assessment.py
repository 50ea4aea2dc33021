"""The keys of [time] and [[evidence]]."""

from typing import Annotated

from pydantic import Field

from reliability_dask.core.keys import Positive, Table, Text, key
from reliability_dask.study.schema.variables import Number, Numbers


class TimeTable(Table):
    end: Positive
    step: Positive = key("Limit states are taken at the end of each step", 1.0)
    survived: Annotated[float, Field(ge=0)] = key("It is known to have stood this long", 0.0)
    reference: Positive | None = key("The period that the answer and the target refer to; by default all that remains")
    parameter: str = key("The parameter that holds the time, if anything reads it", "t")


class EvidenceTable(Table):
    """One of holds, measured and likelihood."""

    name: Text | None = None
    at: dict[str, Number] = key("What was known then: variables or parameters", {})
    holds: str | None = key('An inequality that was seen to hold: "use < 1"')
    measured: str | None = key("An expression that was measured")
    value: Numbers = key("What was measured, or a list of independent readings")
    std: Number = key("Of a reading's normal error")
    cov: Number = key("In place of std, for a lognormal error")
    likelihood: str | None = key("The chance of what was seen")
