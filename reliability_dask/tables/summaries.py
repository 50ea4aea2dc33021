"""A row that sums up the others shows in its value, whatever its label or language."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from reliability_dask.records.arrays import Vector
from reliability_dask.records.errors import InputError
from reliability_dask.tables.sheets import Cell
from reliability_dask.tables.table import Column, Table, cell_at, is_number, text_of

MOST_SUMMARIES = 6  # rows at the end of a table
_TOTAL = re.compile(r"(totals?|sum):?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(totals?|sum|mean|average|avg|median|std|sd|stdev|std\.? dev\.?|standard deviation|cov|min|max|count):?",
    re.IGNORECASE,
)


def refuse_summary(table: Table, columns: Sequence[Column], *, of_sample: bool = False) -> None:
    """Among cases or runs only a total counts, since one of them may well be the mean of the others."""
    places = {column.position for column in columns}
    rows = [row for row in table.body if all(is_number(cell_at(row.cells, place)) for place in places)]
    label = next(place for place in range(len(places) + 1) if place not in places)
    labels = [cell_at(row.cells, label) for row in rows]
    forms = [_form(each) for each in labels]
    usual, count = Counter(forms).most_common(1)[0] if rows else ("", 0)
    is_series = 2 * count > len(rows)
    odd = [place for place, form in enumerate(forms) if is_series and form != usual][:MOST_SUMMARIES]
    ending = range(max(3, len(rows) - (MOST_SUMMARIES if of_sample else 1)), len(rows))

    def refuse(place: int, what: str) -> InputError:
        problem = f"this looks like {what}, not a {table.reading.row}"
        remedy = f"Remove it. If it is a {table.reading.row}, label it like the others and move it among them"
        return InputError(f"{table.where(columns[0], rows[place].number)}: {problem}. {remedy}.")

    for place in range(len(rows)) if of_sample else range(2, len(rows))[-1:]:
        if (_STATISTIC if of_sample else _TOTAL).fullmatch(str(labels[place])):
            raise refuse(place, "a statistic" if of_sample else "a total")
    if not of_sample:
        for place in (place for place in ending if place in odd or not is_series):
            sums = ([table.number(row.cells[c.position], c, row.number) for row in rows] for c in columns)
            if all(np.count_nonzero(each) > 3 and np.isclose(sum(each[:place]), each[place]) for each in sums):
                raise refuse(place, "the total of the rows above")
        return
    values = np.array([table.number(row.cells[columns[0].position], columns[0], row.number) for row in rows])
    rounding = np.array([_rounding(row.cells[columns[0].position]) for row in rows])
    for place in (*odd, *ending):
        others = values[:place] if place else values[1:]
        if len(others) < 3 or not np.ptp(others):
            continue
        last = place + 1 if place in odd else len(rows)
        names = [_statistic(values[each], rounding[each], others) for each in range(place, last)]
        is_set_off = rows[place].number > rows[place - 1].number + 1 or rounding[place] < rounding[:place].min(
            initial=1
        )
        # The last value of a sample may be the mean of the others by chance, if it has few digits. It is often their
        # least or greatest.
        is_no_chance = rounding[place] < others.std() / (100 if is_series else 15) and not (is_series and usual)
        is_telling = names[0] not in ("minimum", "maximum", "median", "count") or "mean" in names
        if all(names) and (place in odd or (is_telling and (is_set_off or is_no_chance or len(set(names)) > 2))):
            raise refuse(place, f"the {names[0]} of the other rows")


def _form(label: Cell) -> str:
    """What the labels of a series share: 7 and 12, A and B, or K-1 and K-2."""
    return "" if label is None else re.sub(r"[0-9]+([.,][0-9]+)?|\b[^\W\d]\b", "0", text_of(label))


def _rounding(cell: Cell) -> float:
    """Half a unit of the last digit that is written."""
    digits = re.search(r"(?:[.,]([0-9]*))?(?:[eE]([+-]?[0-9]{1,2}))?$", text_of(cell or 0.0))
    assert digits
    return 0.5 * 10.0 ** (int(digits[2] or 0) - len(digits[1] or ""))


def _statistic(value: float, rounding: float, sample: Vector) -> str | None:
    mean, spreads = sample.mean(), np.array([sample.std(), sample.std(ddof=1)])
    statistics = {
        "mean": mean,
        "sum": sample.sum(),
        "standard deviation": spreads,
        "coefficient of variation": np.r_[spreads, 100 * spreads] / (mean or np.inf),
        "minimum": sample.min(),
        "maximum": sample.max(),
        "median": np.median(sample),
        "count": len(sample),
    }
    return next((name for name, each in statistics.items() if np.isclose(value, each, 1e-9, rounding).any()), None)
