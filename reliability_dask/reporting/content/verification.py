"""The tables that show how far a search can be relied on."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.reporting.content.design_point import LEADING, by_importance
from reliability_dask.reporting.content.private import public_text
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import fixed, left_out, number, sentences
from reliability_dask.reporting.content.view import CaseView

FURTHER_SEARCH = "A further search started elsewhere, to look for another design point."
_ITERATIONS_SHOWN = 30
_ELSEWHERE = 0.5  # in u: a search that has converged does not step this far from its answer


def iterations_table(case: CaseView, rows: Sequence[Iteration]) -> Table | None:
    first, counters = max(0, len(rows) - _ITERATIONS_SHOWN), defaultdict[int, Iterator[int]](itertools.count)
    numbers = [str(next(counters[row.limit_state])) for row in rows]  # each search counts its own
    shown, names = rows[first:], list(case.study.variables)
    is_further = further_searches(case, rows)[first:]
    columns = [
        Column("No.", numbers[first:], numeric=False),
        Column("Limit state", [search_name(case, row) if case.is_system else "" for row in shown], numeric=False),
        *(
            Column(case.with_unit(name), [number(row.x[names.index(name)]) for row in shown])
            for name in (by_importance(case.result) or names)[:LEADING]
        ),
        Column(case.searched_name, [number(case.searched_value(row.g), 4) for row in shown]),
        Column("Estimate of β", [fixed(None if case.is_at_target else _finite(row.beta)) for row in shown]),
        Column("Next step in u", [number(_finite(row.change_u), 2) for row in shown]),
        Column("Search", ["further" if each else "" for each in is_further], numeric=False),
    ]
    note = FURTHER_SEARCH if any(is_further) else ""
    return table("Iterations", columns, sentences(note, left_out(first, "earlier one")))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def further_searches(case: CaseView, rows: Sequence[Iteration]) -> list[bool]:
    """Which rows come after their limit state's design point was reached, and lead away from it."""
    is_further, points = [False] * len(rows), case.result.get("design_points") or []
    for search in {row.limit_state for row in rows} if case.converged else ():
        places = [place for place, row in enumerate(rows) if row.limit_state == search]
        name = search_name(case, rows[places[0]])
        if point := next((each for each in points if not case.is_system or each.get("limit_state") == name), None):
            u = np.array([point["design_point_u"][variable] for variable in case.study.variables], float)
            distances = np.array([np.linalg.norm(rows[place].u - u) for place in places])
            reached = int(distances.argmin())
            for place, has_left in zip(places[reached:], np.cumsum(distances[reached:] > _ELSEWHERE), strict=True):
                is_further[place] = bool(has_left and distances[reached] <= _ELSEWHERE)
    return is_further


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
        Column("Finding", [public_text(check["detail"]) for check in checks], numeric=False),
    ]
    return table("What was checked", columns)
