"""Rows of cells, as a CSV file and a workbook both come."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

Cell: TypeAlias = str | float | None


class Uncalculated(str):
    """The text of a formula whose value a workbook lacks."""

    place: str  # such as "B2"


@dataclass(frozen=True)
class Sheet:
    rows: list[tuple[int, list[Cell]]]  # each with its number; none is empty
    name: str | None = None  # in a workbook
    delimiter: str | None = None  # in a text file
    fault: str | None = None  # why reading ended early


def cells_of(row: Sequence[Any]) -> list[Cell]:
    """Without the empty ones at the end, of which a spreadsheet may save thousands."""
    end = len(row)
    while end and (row[end - 1] in (None, "") or _cell(row[end - 1]) is None):
        end -= 1
    return [_cell(value) for value in row[:end]]


def _cell(value: Any) -> Cell:
    if isinstance(value, Uncalculated):
        return value
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return None if value is None else str(value).strip().strip("\u200b\ufeff") or None
