"""The report's page as the rows of a sheet, with every digit of its numbers."""

from collections.abc import Iterator, Mapping
from typing import Any

from reliability_dask.reporting.content.page import Page
from reliability_dask.reporting.content.table import Section, Table
from reliability_dask.reporting.content.text import GAP, Numeral
from reliability_dask.reporting.export.columns import Cell
from reliability_dask.reporting.export.sheets import Row

_SIGNED = ("project", "author", "checker", "revision")


def page_rows(page: Page, report: Mapping[str, Any]) -> Iterator[Row]:
    """`report` is the study's [report] table."""
    yield Row([page.title], bold=True)
    yield from (Row([text]) for text in (page.subtitle, page.description) if text)
    yield from (Row([key.capitalize(), text]) for key, text in report.items() if key in _SIGNED)
    yield from (Row(fact) for fact in page.question)
    yield Row([])
    yield Row([page.verdict.headline], bold=True)
    yield from (Row([detail]) for detail in (page.verdict.ruling, *page.verdict.details) if detail)
    for section in page.sections:
        yield from _section_rows(section)


def _section_rows(section: Section) -> Iterator[Row]:
    yield Row([])
    yield Row([section.title], bold=True)
    yield from (Row([text for text in (remark.cases, remark.text) if text]) for remark in section.remarks)
    yield from (Row([name, _cell(text)]) for name, text in section.facts)
    for table in filter(None, section.tables):
        yield from _table_rows(table)
    yield from (Row([note]) for note in section.notes)
    for listing in section.listings:
        yield Row([listing.name], bold=True)
        yield from (Row([line]) for line in listing.text.splitlines())


def _table_rows(table: Table) -> Iterator[Row]:
    yield Row([])
    if table.title:
        yield Row([table.title], bold=True)
    yield Row([column.heading for column in table.columns], bold=True)
    yield from (Row([_cell(text) for text in row]) for row in table.rows)
    if table.note:
        yield Row([table.note])


def _cell(text: str) -> Cell:
    if isinstance(text, Numeral):
        return text.value
    return None if text in ("", GAP) else text
