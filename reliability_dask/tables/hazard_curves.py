"""A hazard curve as it is exported: in columns or in rows, with rates, return periods or probabilities."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from reliability_dask.records.arrays import Vector
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import listed
from reliability_dask.tables.columns import choose_column, measured
from reliability_dask.tables.hazard_documents import SUFFIXES, read_document
from reliability_dask.tables.sheets import Cell, Row, Sheet
from reliability_dask.tables.table import (
    TITLE_ROWS,
    Column,
    Names,
    Reading,
    Table,
    cell_at,
    is_number,
    sheets_of,
    text_of,
    without_unit,
)

_PERIOD = re.compile(r"return|recurrence|wiederkehr|retour|\b(rp|ari|mri|tr|t r|years?)$|^(rp|ari|mri|tr)\b")
_RATE = re.compile(r"\b(rates?|freq\w*|m?af[eo]?|afoe|lambda|λ)\b|(1 ?/ ?|per )(y|a\b|annum)")
_PROBABILITY = re.compile(r"prob|\b(a?poe(?!-\d)|aep|ape)\b")
_YEARS = re.compile(r"(\d+(?:\.\d+)?)[ -]*(?:y|a\b)")
_ANNUAL = re.compile(r"annual|yearly|per y|\b(apoe|aep|ape)\b")
_STATED_TIME = re.compile(  # and not "2% probability in 50 years", which is one point of a curve
    r"(?:investigation ?time[^\d,;]{0,20}|(?<!% )\b(?:probabilit|poe)[^\d,;]{0,40}(?=[\d.]+[ -]*y))(\d+(?:\.\d+)?)"
)
_PLACE = re.compile(r"lon(g|gitude)?|lat(itude)?", re.IGNORECASE)
_HEADERS = '"annual rate", "return period" or "probability in 50 years"'


def read_curve(path: Path, reading: Reading, wanted: str | int | None, name: str) -> tuple[Vector, Vector]:
    """The intensities, and their annual rates of exceedance. `wanted` picks one of several curves."""
    if path.suffix.lower() in SUFFIXES:
        found = read_document(path, reading, wanted)
        values, rates = found.values, _rates(str(path), found.meaning, found.given, found.values)
    else:
        values, rates = _of_table(path, reading, wanted, name)
    # At its foot an exported curve often levels off: every event exceeds these values, or a probability prints as 1.
    order = np.argsort(values, kind="stable")
    values, rates = values[order], rates[order]
    first = int(np.argmax(rates < np.inf))
    first += max(0, int(np.argmax(rates[first:] != rates[first])) - 1)
    return values[first:], rates[first:]


def _of_table(path: Path, reading: Reading, wanted: str | int | None, name: str) -> tuple[Vector, Vector]:
    names = Names([str(wanted)])

    def is_known(title: str) -> bool:
        return bool(_kind(title) or names.matches(title) or _is_titled(title, name))

    sheets, turned, notes = zip(*map(_upright, sheets_of(path, reading)), strict=True)
    table = _Curves(path, sheets, replace(reading, needs_header=False, width=2), is_known)
    table.is_turned = any(own and sheet.delimiter == table.delimiter for sheet, own in zip(sheets, turned, strict=True))
    columns, key = measured(list(table.columns())), f"{reading.prefix}column"
    if len(columns) < 2:
        raise InputError(f"{path} has no curve. Give two columns or two rows: intensities, and their annual rates.")
    curves = [choose_column(table, wanted, names, key)] if wanted else [c for c in columns if _kind(c.title)]
    curves = [each for each in curves if _kind(each.title) == "rate"] or curves  # it may be given in two ways
    if len(curves := curves or columns[1:]) > 1:
        titles = listed(column.title for column in curves)
        raise BadKey(key, f"missing. Say which of {titles} in {path} is the curve, by header or number.")
    (curve,) = curves
    others = [each for each in columns if each.position != curve.position and not _kind(each.title)]
    intensities = [each for each in others if _is_titled(each.title, name)] or others[
        : None if _kind(curve.title) else 1
    ]
    if len(intensities) != 1:
        raise InputError(f"{path}: it is not clear which numbers are the intensities. Head them {name}.")
    table.expect_numbers(both := [*intensities, curve])
    values, given = np.array(
        [[table.number(cell_at(r.cells, c.position), c, r.number) for r in table.body] for c in both]
    )
    if re.search(r"(?<![\d.])(?<!\d )%|per ?cent\b", curve.title.lower()) and "%" not in str(curve.filled):
        if table.delimiter is None and given.max() <= 1:  # a spreadsheet shows 0.1 as 10%
            raise InputError(f"{table.where(curve)}: these may be fractions. Give fractions, with no % in the header.")
        given = given / 100
    return values, _rates(table.where(curve), _with_notes(curve.title, " ".join(notes)), given, values)


def _with_notes(title: str, notes: str) -> str:
    """A curve may be headed by its site or its fractile, with what it holds said elsewhere, such as in a comment."""
    if _kind(title) in ("rate", "period") or _YEARS.search(_words(title)) or _ANNUAL.search(_words(title)):
        return title
    times = {float(years) for years in _STATED_TIME.findall(_words(notes))}
    if len(times) == 1:
        return f"probability in {times.pop():f} years"
    return "probability" if times or "poe-" in notes else title


def _is_titled(title: str, name: str) -> bool:
    return bool(Names([name]).matches(without_unit(title)))


def _words(title: str) -> str:
    return title.lower().replace("_", " ")


def _kind(title: str) -> str | None:
    words = _words(title)
    if _PROBABILITY.search(words) or ("%" in words and _YEARS.search(words)):
        return "probability"
    if re.search(r"(flow|rain\w*|strain) rate|hz", words):  # these are intensities
        return None
    return "rate" if _RATE.search(words) else "period" if _PERIOD.search(words) else None


def _rates(where: str, title: str, given: Vector, values: Vector) -> Vector:
    kind, words = _kind(title), _words(title)
    years = float(found[1]) if (found := _YEARS.search(words)) else None
    with np.errstate(all="ignore"):
        if kind == "period":
            return 1 / given
        if kind == "probability":
            if not (years or _ANNUAL.search(words)):
                raise InputError(f"{where}: the time that these probabilities refer to is not given. Use {_HEADERS}.")
            if given.max() > 1:
                raise InputError(f"{where}: {given.max():g} is no probability. For percentages, put % in the header.")
            return -np.log1p(-given) / (years or 1.0)
        # With no header to go by, rates show in falling through more powers of ten than the intensities rise.
        spans = [np.ptp(np.log(each[each > 0])) if (each > 0).any() else 0.0 for each in (values, given)]
    is_plain = given[values.argmin()] > given[values.argmax()] and spans[1] > spans[0]
    is_saturated = given.max() <= 1 and (given > 0.9).sum() > 1  # as only probabilities are
    if not kind and (years or is_saturated or not is_plain):
        raise InputError(f"{where}: it is not clear what these numbers are. Head them {_HEADERS}.")
    return given / (years or 1.0)


class _Curves(Table):
    is_turned = False

    def where(self, column: Column, row: int | None = None) -> str:
        if not self.is_turned:
            return super().where(column, row)
        return f"{self.path}, the row {column.title!r}" + (f", column {row}" if row else "")


def _upright(sheet: Sheet) -> tuple[Sheet, bool, str]:
    """With curves that lie in rows turned into columns. Also whether they did, and the text among its first rows."""
    top = list(itertools.islice(sheet.rows, TITLE_ROWS))
    notes = "; ".join(" ".join(text_of(cell) for cell in row.cells if cell is not None) for row in top)
    bare = [[re.sub("^poe-", "", cell) if isinstance(cell, str) else cell for cell in row.cells] for row in top]
    wide = [place for place, cells in enumerate(bare) if sum(map(is_number, cells)) > 1]
    count = sum(map(is_number, bare[wide[0]])) if wide else 0
    is_headed = bool(wide) and wide[0] > 0 and sum(cell is not None for cell in bare[wide[0] - 1]) >= count
    has_sites = bool(wide) and any(_PLACE.fullmatch(str(cell)) for cell in bare[wide[0]])
    is_labelled = has_sites or any(_kind(str(bare[place][0])) for place in wide)
    if len(wide) < 2 or any(row.fault for row in top) or not (is_labelled or (count > len(wide) and not is_headed)):
        return replace(sheet, rows=itertools.chain(top, sheet.rows)), False, notes
    rows = [bare[place] for place in wide]
    first = min([*map(is_number, cells)].index(True) for cells in rows[: 1 if has_sites else None])
    header: list[Cell] = [_label(bare[place][:first]) or f"row {top[place].number}" for place in wide]
    points = (Row(at + 1, [cell_at(cells, at) for cells in rows]) for at in range(first, max(map(len, rows))))
    return replace(sheet, rows=itertools.chain([Row(0, header)], points)), True, notes


def _label(cells: list[Cell]) -> str:
    """A site goes by its name, or else by its place."""
    given = [cell for cell in cells if cell is not None]
    while len(given) > 1 and is_number(given[-1]) and not is_number(given[0]):
        given.pop()
    return "site " * bool(given and is_number(given[0])) + " ".join(map(text_of, given))
