"""The study as it was given, for the report to print. It is kept whole, so that no key can be left out."""

import json
from collections.abc import Mapping
from datetime import date, time
from typing import Any

from reliability_dask.records.findings.stored import MOST_LISTED
from reliability_dask.records.inputs.case import Case


def as_json(tables: Mapping[str, Any], case: Case) -> str:
    """With a fit's values in place of their file. [cluster] may hold secrets, and has no part in the answer."""
    variables = dict(tables["variables"])
    for variable in (*case.variables, *(field.variable for field in case.fields)):
        if variable.sample and len(variable.sample.values) <= MOST_LISTED:
            variables[variable.name] = variables[variable.name] | {"data": variable.sample.values}
    kept = {name: table for name, table in tables.items() if name != "cluster"}
    return json.dumps(kept | {"variables": variables}, default=_in_words)


def _in_words(given: Any) -> str:
    """Never its repr, which shows whatever the object holds."""
    if isinstance(given, date | time):
        return str(given)
    return f"<{getattr(given, '__name__', type(given).__name__)}, given in Python>"
