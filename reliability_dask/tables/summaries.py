"""A row that sums up the others shows in its value, whatever its label or language."""

import itertools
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
_LETTER = re.compile(r"(?<![^\W\d])[^\W\d](?![^\W\d])")
_TOTAL = "totals?|sum"
_STATISTIC = rf"{_TOTAL}|mean|average|avg|median|std?\.? ?(dev\.?)?|sd|standard deviation|cov|min|max|count"


def refuse_summary(table: Table, columns: Sequence[Column], *, of_sample: bool = False) -> None:
    """A case or a run may well lie at the others' mean or extreme, so there it takes more to show a summary."""
    first, label = columns[0], min({*range(len(columns) + 1)} - {column.position for column in columns})
    rows = [row for row in table.body if is_number(cell_at(row.cells, first.position))]
    values = np.array([table.number(row.cells[first.position], first, row.number) for row in rows])
    labels = [text_of(cell_at(row.cells, label) or "") for row in rows]
    forms = [re.sub(r"[0-9]+([.,][0-9]+)?", "0", _LETTER.sub("A", each)) for each in labels]  # A-0 for K-7
    usual = next((form for form, count in Counter(forms).items() if 2 * count > len(rows)), None)
    odd, last = [place for place, form in enumerate(forms) if usual not in (None, form)], len(rows) - 1
    strangers = _strangers(rows, {label, *range(first.position)}, odd) if of_sample else set()
    ending = range(len(rows))[-MOST_SUMMARIES:]

    def rounding(place: int) -> float:
        return _rounding(rows[place].cells[first.position])

    for place in (*odd[:MOST_SUMMARIES], *sorted(strangers), *ending) if of_sample else ending:
        others, is_odd = values[:place] if place else values[1:], place in odd
        words = _STATISTIC if of_sample else _TOTAL if place == last > 1 else "(?!)"
        is_summary = place in strangers or bool(re.fullmatch(f"({words}):?", labels[place], re.IGNORECASE))
        if len(others) > 2 and np.ptp(others):
            # A true value is often the least or greatest so far, and with few digits it may be the mean by chance.
            statistics, is_fine = _statistics(others), rounding(place) < others.std() / (15 if usual is None else 100)
            has_more_digits = place and all(rounding(place) < rounding(each) for each in range(place)[-20:])
            is_set_off = has_more_digits or rows[place].number > rows[place - 1].number + 1
            is_ending = ((is_fine and not usual) or is_set_off) and all(
                np.isclose(values[each], statistics, 1e-9, rounding(each)).any() for each in range(place, last + 1)
            )
            count = (None if is_odd else -4) if of_sample else 4 if is_odd and is_fine else int(place == last)
            is_equal = np.isclose(values[place], statistics[:count], 1e-9, rounding(place)).any()
            is_summary |= bool((is_odd or is_ending) and is_equal)
        if is_summary:
            problem = f"this looks like a total or a statistic of the other rows, not a {table.reading.row}"
            remedy = f"Remove it. If it is a {table.reading.row}, label it like the others and move it among them"
            raise InputError(f"{table.where(first, rows[place].number)}: {problem}. {remedy}.")


def _strangers(rows: Sequence[Row], positions: Iterable[int], odd: Sequence[int]) -> set[int]:
    """At an end of a series of numbered rows, one with a word for its number, or an odd one below an empty row.

    Its value may be any statistic, such as a characteristic value.
    """
    last = len(rows) - 1
    found = {last} if last > 2 and last in odd and rows[last].number > rows[last - 1].number + 1 else set()
    for position, end in itertools.product(positions, (0, last)) if last > 3 else ():
        if not (is_gap(cell := cell_at(rows[end].cells, position)) or re.search("[0-9]", str(cell))):
            marks = "".join("n" if re.search("[0-9]", str(cell_at(r.cells, position))) else " " for r in rows)
            found |= {end} if len(marks.split()) == 1 and marks.count("n") > max(3, len(rows) / 2) else set()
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
