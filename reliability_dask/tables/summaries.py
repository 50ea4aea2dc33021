"""A row that sums up the others shows in its value, whatever its label or language."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from reliability_dask.records.arrays import Vector
from reliability_dask.records.errors import InputError
from reliability_dask.tables.numbers import is_gap
from reliability_dask.tables.sheets import Cell, Row
from reliability_dask.tables.table import Column, Table, cell_at, is_number, text_of

MOST_SUMMARIES = 6  # rows at the end of a table
_TOTAL = "totals?|sum"
_STATISTIC = rf"{_TOTAL}|mean|average|avg|median|std?\.? ?(dev\.?)?|sd|standard deviation|cov|min|max|count"


def refuse_summary(table: Table, columns: Sequence[Column], *, of_sample: bool = False) -> None:
    """Among cases or runs only a last row's total counts, since one of them may well be the mean of the others."""
    first, label = columns[0], min({*range(len(columns) + 1)} - {column.position for column in columns})
    rows = [row for row in table.body if is_number(cell_at(row.cells, first.position))]
    values = np.array([table.number(row.cells[first.position], first, row.number) for row in rows])
    labels = [text_of(cell_at(row.cells, label) or "") for row in rows]
    forms = [re.sub(r"[0-9]+([.,][0-9]+)?", "0", re.sub(r"(?<![^\W\d])[^\W\d](?![^\W\d])", "A", t)) for t in labels]
    usual = next((form for form, count in Counter(forms).items() if 2 * count > len(rows)), None)  # A-0 for K-7
    odd = [place for place, form in enumerate(forms) if usual not in (None, form)]
    strangers = _strangers(rows, {label, *range(first.position)}, odd) if of_sample else set()
    places = range(len(rows))
    suspects = (*odd[:MOST_SUMMARIES], *sorted(strangers), *places[-MOST_SUMMARIES:])
    for place in suspects if of_sample else places[2:][-1:]:
        others, rounding = values[:place] if place else values[1:], _rounding(rows[place].cells[first.position])
        is_named = re.fullmatch(f"({_STATISTIC if of_sample else _TOTAL}):?", labels[place], re.IGNORECASE)
        is_summary = bool(is_named) or place in strangers
        if len(others) > 2 and np.ptp(others):
            statistics, is_odd = _statistics(others), place in odd
            # A true value is often the least or greatest so far, and with few digits it may be the mean by chance.
            is_no_chance = not usual and rounding < others.std() / (15 if usual is None else 100)
            has_more_digits = place and all(
                rounding < _rounding(row.cells[first.position]) for row in rows[:place][-20:]
            )
            is_set_off = has_more_digits or rows[place].number > rows[place - 1].number + 1
            telling = statistics[:1] if not of_sample else statistics if is_odd else statistics[:-4]
            ending = ((values[each], _rounding(rows[each].cells[first.position])) for each in places[place:])
            is_ending = (is_no_chance or is_set_off) and all(
                np.isclose(v, statistics, 1e-9, r).any() for v, r in ending
            )
            is_summary |= (is_odd or is_ending) and bool(np.isclose(values[place], telling, 1e-9, rounding).any())
        if is_summary:
            problem = f"this looks like a total or a statistic of the other rows, not a {table.reading.row}"
            remedy = f"Remove it. If it is a {table.reading.row}, label it like the others and move it among them"
            raise InputError(f"{table.where(first, rows[place].number)}: {problem}. {remedy}.")


def _strangers(rows: Sequence[Row], positions: Iterable[int], odd: Sequence[int]) -> set[int]:
    """At an end of a series of numbered rows, one with a word for its number, or an odd one below an empty row.

    Its value may be any statistic, such as a characteristic value.
    """
    found = {place for place in odd if place == len(rows) - 1 > 2 and rows[place].number > rows[place - 1].number + 1}
    for position in positions if len(rows) > 4 else ():
        cells = [cell_at(row.cells, position) for row in rows]
        is_numbered = [bool(re.search("[0-9]", str(cell))) for cell in cells]
        if sum(is_numbered) > 3 and all(is_numbered[is_numbered.index(True) :][: sum(is_numbered)]):
            ends = (0, len(rows) - 1) if 2 * sum(is_numbered) > len(rows) else ()
            found |= {place for place in ends if not (is_numbered[place] or is_gap(cells[place]))}
    return found


def _rounding(cell: Cell) -> float:
    """Half a unit of the last digit that is written."""
    digits = re.search(r"(?:[.,]([0-9]*))?(?:[eE]([+-]?[0-9]{1,2}))?$", text_of(cell or 0.0))
    assert digits
    return 0.5 * 10.0 ** (int(digits[2] or 0) - len(digits[1] or ""))


def _statistics(sample: Vector) -> Vector:
    """The sum, mean, standard deviation and its ratio to the mean, and lastly four that a true value may equal."""
    spreads = np.array([sample.std(), sample.std(ddof=1)])
    ratios = spreads / (sample.mean() or np.inf)
    return np.r_[
        sample.sum(), sample.mean(), spreads, ratios, 100 * ratios, np.quantile(sample, [0, 0.5, 1]), len(sample)
    ]
