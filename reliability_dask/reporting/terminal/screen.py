"""Lays out text and tables on a stream of any width and encoding. No text is ever cut off."""

import codecs
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, TextIO, cast

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import one_line, printable

_SPELLINGS = {
    "α": "alpha", "β": "beta", "γ": "gamma", "θ": "theta", "κ": "kappa", "ρ": "rho", "σ": "sigma", "τ": "tau",
    "Φ": "Phi",
    "Δ": "d", "∇": "grad ", "≈": "~", "≤": "<=", "≥": ">=", "±": "+/-", "×": "x", "²": "^2", "‖": "|",
    "–": "-", "−": "-", "—": "-", "─": "-", "│": "|", "…": "...", "·": "*",
}  # fmt: skip
_GUTTER = "  "
_PROSE_WIDTH = 120  # longer lines are hard to read, however wide the terminal
_LEAST_WRAPPED = 24  # a column of text is not squeezed below this


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(one) or one.encode("unicode_escape").decode() for one in letters), error.end


codecs.register_error("reliability_dask.spell", _spell_out)


class _ForgivingStream:
    """A reader that has gone away, such as a closed terminal, is no reason to end a run."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.encoding = getattr(stream, "encoding", None) or "utf-8"

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def isatty(self) -> bool:
        return self._stream.isatty()


class Screen:
    def __init__(self, stream: TextIO, *, forgiving: bool = False) -> None:
        file = cast(IO[str], _ForgivingStream(stream)) if forgiving else stream
        self.console = Console(
            file=file, force_terminal=stream.isatty(), force_jupyter=False, markup=False, emoji=False, highlight=False
        )

    @property
    def width(self) -> int | None:
        """None for a pipe or a file, whose lines stay whole for other programs to read."""
        return self.console.width if self.console.is_terminal else None

    def encodable(self, text: str) -> str:
        encoding = self.console.encoding
        return text.encode(encoding, "reliability_dask.spell").decode(encoding)

    def line(self, text: str = "", style: str = "") -> None:
        """Write `text` as it is. The terminal folds what does not fit."""
        text = self.encodable(printable(text))
        if self.console.is_terminal:
            self.console.print(Text(text, style=style), soft_wrap=True)
        else:
            self.console.file.write(text + "\n")

    def paragraph(self, text: str, style: str = "", first: str = "", rest: str | None = None) -> None:
        """Write `text` wrapped between words, with `first` before its first line and `rest` before the others."""
        rest = " " * len(first) if rest is None else rest
        room = self.width and min(self.width, _PROSE_WIDTH) - len(first)
        lines = [piece for line in self.encodable(printable(text)).split("\n") for piece in _wrapped(line, room)]
        for number, line in enumerate(lines):
            self.line((rest if number else first) + line, style)

    def heading(self, text: str, style: str = "bold") -> None:
        self.line()
        self.paragraph(text, style)

    def table(self, table: Table | None) -> None:
        if table is None:
            return
        self.heading(table.title)
        shown = [self._shown(column) for column in table.columns]
        while self.width and shown[-1].optional and _span(shown) > self.width:
            shown.pop()
        if self.width and _span(shown) > self.width:  # those further left go together, as the ends of an interval
            shown = [column for column in shown if not column.optional]
        for number, columns in enumerate(self._blocks(shown)):
            if number:
                self.line()
            self._block(columns)
        if table.note:
            self.paragraph(table.note, "dim", _GUTTER)

    def _shown(self, column: Column) -> Column:
        heading, *cells = (self.encodable(one_line(text)) for text in (column.heading, *column.cells))
        return replace(column, heading=heading, cells=cells)

    def _blocks(self, columns: list[Column]) -> Iterator[list[Column]]:
        """As many columns as fit side by side, then the next ones, each time beside the rows' names."""
        names, *others = columns
        block = [names]
        for column in others:
            needed = min(_width(column), _LEAST_WRAPPED) if _wraps(column, others) else _width(column)
            if self.width and len(block) > 1 and _span(block) + len(_GUTTER) + needed > self.width:
                yield block
                block = [names]
            block.append(column)
        yield block

    def _block(self, columns: list[Column]) -> None:
        widths = [_width(column) for column in columns]
        indent = _span(columns[:-1]) + len(_GUTTER)
        if self.width and not columns[-1].numeric:
            widths[-1] = min(widths[-1], max(self.width - indent, len(columns[-1].heading)))

        def joined(cells: tuple[str, ...]) -> str:
            padded = []
            for cell, column, width in zip(cells, columns, widths, strict=True):
                padding = " " * (width - cell_len(cell))
                padded.append(_GUTTER + (padding + cell if column.numeric else cell + padding))
            return "".join(padded).rstrip()

        self.line(joined(tuple(column.heading for column in columns)), "dim")
        lines = []
        for *cells, last in zip(*(column.cells for column in columns), strict=True):
            first, *more = _wrapped(last, widths[-1])
            lines += [joined((*cells, first)), *(" " * indent + line for line in more)]
        self.line("\n".join(lines))


def _wrapped(text: str, width: int | None) -> list[str]:
    if width is None or len(text) <= width:
        return [text]
    return textwrap.wrap(text, max(width, 1), break_long_words=False, break_on_hyphens=False) or [""]


def _wraps(column: Column, columns: list[Column]) -> bool:
    return column is columns[-1] and not column.numeric


def _width(column: Column) -> int:
    return max(cell_len(text) for text in (column.heading, *column.cells))


def _span(columns: list[Column]) -> int:
    return sum(len(_GUTTER) + _width(column) for column in columns)
