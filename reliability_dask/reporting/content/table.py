"""Tables and sections of finished text, which know nothing of where they will be shown."""

from collections.abc import Sequence
from dataclasses import dataclass

from reliability_dask.reporting.content.text import GAP


@dataclass(frozen=True)
class Column:
    heading: str
    cells: Sequence[str]
    numeric: bool = True
    optional: bool = False  # a narrow terminal does without it

    @property
    def is_filled(self) -> bool:
        return any(cell not in ("", GAP) for cell in self.cells)


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]  # the first names the rows
    note: str = ""
    marked: frozenset[int] = frozenset()  # the rows that need attention

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def table(title: str, columns: Sequence[Column], note: str = "") -> Table | None:
    """A table of those columns that hold something, or None if only the rows' names are left."""
    names, *others = columns
    filled = [column for column in others if column.is_filled]
    return Table(title, [names, *filled], note) if filled else None


@dataclass(frozen=True)
class Remark:
    text: str
    cases: str = ""  # the first few labels; empty where the study has one case
    folder: str | None = None  # of the last run that failed in this way
    log: str = ""


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str


@dataclass(frozen=True)
class Listing:
    name: str  # of the file
    text: str


@dataclass(frozen=True)
class Section:
    title: str
    remarks: Sequence[Remark] = ()
    tables: Sequence[Table | None] = ()
    pictures: Sequence[Picture] = ()
    facts: Sequence[tuple[str, str]] = ()
    is_warning: bool = False
    notes: Sequence[str] = ()  # paragraphs
    listings: Sequence[Listing] = ()

    def __bool__(self) -> bool:
        return bool(self.remarks or any(self.tables) or self.pictures or self.facts or self.listings)
