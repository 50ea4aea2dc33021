"""The tables that show how far a search can be relied on."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from reliability_dask.records.steps import Iteration
from reliability_dask.reporting.content.design_point import LEADING, by_importance
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import fixed, left_out, number
from reliability_dask.reporting.content.view import CaseView

_ITERATIONS_SHOWN = 30


def iterations_table(case: CaseView, rows: Sequence[Iteration]) -> Table | None:
    first, counters = max(0, len(rows) - _ITERATIONS_SHOWN), defaultdict[int, Iterator[int]](itertools.count)
    numbers = [str(next(counters[row.limit_state])) for row in rows]  # each search counts its own
    shown, names = rows[first:], list(case.study.variables)
    columns = [
        Column("No.", numbers[first:], numeric=False),
        Column("Limit state", [search_name(case, row) if case.is_system else "" for row in shown], numeric=False),
        *(
            Column(case.with_unit(name), [number(row.x[names.index(name)]) for row in shown])
            for name in (by_importance(case.result) or names)[:LEADING]
        ),
        Column(case.searched_name, [number(case.searched_value(row.g), 4) for row in shown]),
        Column("Estimate of β", [fixed(row.beta if math.isfinite(row.beta) else None) for row in shown]),
        Column("Next step in u", [number(row.change_u if math.isfinite(row.change_u) else None, 2) for row in shown]),
    ]
    return table("Iterations", columns, left_out(first, "earlier one"))


def search_name(case: CaseView, row: Iteration) -> str:
    return "joint point" if row.limit_state < 0 else [*case.study.limit_states, "g"][row.limit_state]


def check_outcome(check: Mapping[str, Any]) -> str:
    """A result from before there were outcomes says only whether the check was made."""
    return check.get("outcome") or ("made" if check["done"] else "not made")


def checks_table(case: CaseView) -> Table | None:
    checks = case.result.get("checks") or []
    columns = [
        Column("Check", [check["name"] for check in checks], numeric=False),
        Column("Outcome", [check_outcome(check) for check in checks], numeric=False),
        Column("Finding", [check["detail"] for check in checks], numeric=False),
    ]
    return table("What was checked", columns)
