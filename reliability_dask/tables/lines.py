"""A solver's printed lines, split into words and numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from reliability_dask.tables.numbers import is_number_like
from reliability_dask.tables.text import Lines

# A blank line, or one that is drawn across the table. Fewer stars than these may be a number that has overflowed.
_RULE = re.compile(r"[\s\-=_+|:─━═│┼(]*|\s*\*{26,}\s*")
_BANNER = re.compile(r"\s*\*{3,}\s*[A-Za-z]{3}")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_SEPARATOR = re.compile(r"[\s|;│]+|,\s+")
# Brackets hold a vector. Fixed widths leave no blank before a sign, or around the stars of an overflow.
_RUN_TOGETHER = re.compile(r"[()\[\]]|(?<=[0-9])(?=[+-][0-9]*\.|\*{3})|(?<=\*{3})(?=[0-9+-])")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+([eEdD][+-]?[0-9]+)?")
# Such as 3.5*, 3.5MPa or >999. It spoils its table, and does not end it.
_MARKED = re.compile(r"[<>]?[+-]?[0-9]*\.[0-9]+([eE][+-]?[0-9]+)?([*%-]|[^\W\d]{1,3})|[<>][0-9.]+")
COMMENT = re.compile(r"\s*(#|%|!|//)(?![0-9])")
PAGE = re.compile(r"\f|\bpage\s+[0-9]+|\bcont(inued|'d)\b", re.IGNORECASE)
NOTE = re.compile(r"([01]\s+(?=\*|subcase))?\W*(user )?(warning|note|info(rmation)?|caution|error|subcase)\b", re.I)
CAPTION = re.compile(r"\W*(\w+ )?(step|increment|iteration|time|case|version|elapsed|cpu)\b.*[0-9]\W*s?$", re.I)
SUMMARY = re.compile(r"\W*((sub)?totals?|sum|m(ax|in)(imum)?|mean|average)\b(?![-./])", re.IGNORECASE)
ASSIGNMENT = re.compile(r".*\w\s*(=|:\s)\s*\S")


@dataclass(slots=True)
class Line:
    number: int
    text: str
    fields: list[str]
    shape: str  # a letter for each field: n for a number, w for a word
    gap: str  # what parts it from the line before: nothing, or the first blank line or rule, as " " or "-"

    def __str__(self) -> str:
        return f"line {self.number}, {self.text.strip()[:100]!r},"

    @property
    def is_mostly_numbers(self) -> bool:
        return 2 * self.shape.count("n") > len(self.shape)

    @property
    def has_fraction(self) -> bool:
        return any(kind == "n" and not _is_whole(field) for kind, field in zip(self.shape, self.fields, strict=True))

    @property
    def has_letters(self) -> bool:
        return "w" in self.shape and any(map(str.isalpha, self.text))

    @property
    def is_aside(self) -> bool:
        """A comment, a note, or the top of a page."""
        is_row_too = self.shape.startswith("n") and self.is_mostly_numbers and self.has_fraction
        return not is_row_too and bool(COMMENT.match(self.text) or NOTE.match(self.text) or PAGE.search(self.text[1:]))

    @property
    def is_caption(self) -> bool:
        """An aside, or such as STEP 2 or TIME = 1.0."""
        return self.is_aside or bool(CAPTION.match(self.text) or ASSIGNMENT.match(self.text))

    @property
    def label(self) -> tuple[str, ...]:
        """What names its row: the first field, and the whole numbers that follow, such as an integration point's."""
        count = next((place for place, field in enumerate(self.fields[1:-1], 1) if not _is_whole(field)), -1)
        return tuple(self.fields[:count])


def wording(text: str) -> str:
    """What the pages of one table have in common."""
    return " ".join(re.findall(r"[\w.+-]+", PAGE.sub("", text)))


def _is_whole(field: str) -> bool:
    return field.lstrip("+-").isdigit()


def split_lines(lines: Lines, *, has_decimal_comma: bool | None) -> Iterator[Line]:
    """`has_decimal_comma` says what a line such as 1,5 is. None leaves it to the line's looks."""
    gap = ""
    for number, text in lines:
        text = _COLOUR.sub("", text) if "\x1b" in text else text
        if _RULE.fullmatch(text):
            gap = gap or text.strip()[:1] or " "
            continue
        fields = [field for field in _SEPARATOR.split(text) if field]
        if len(fields) == 1 and "," in text:  # commas separate where nothing else does, unless this is one number
            is_one_number = _DECIMAL_COMMA.fullmatch(fields[0]) if has_decimal_comma is None else has_decimal_comma
            fields = fields if is_one_number else fields[0].rstrip(",").split(",")
        if _BANNER.match(text):
            shape = "w" * len(fields)
        elif "w" in (shape := _shape(fields)):
            fields = [part for field in fields for part in _parted(field)]
            shape = _shape(fields)
        if fields:
            yield Line(number, text, fields, shape, gap)
            gap = ""


def cut_row(end: str, *, may_vary: bool) -> str | None:
    """A file's last line, if that has no line end and its last number is shorter than one above it.

    Where numbers `may_vary` in length, only several of one length above it tell.
    """
    *above, last = (re.split(r"[\s,;|]+", line.strip())[-1] for line in end.rsplit("\n", 6)[-6:])
    numbers = [*filter(is_number_like, above), last]
    *lengths, length = (len(re.sub(r"^[+-]?([0-9]*(?=\.))?", "", number)) for number in numbers)  # from the point on
    has_all_digits = length > 12 and "e" not in "".join(numbers[:-1]).lower()
    if not re.match(r"[+-]?\.?[0-9]|[+-]$", last) or has_all_digits or length >= max(lengths, default=0):
        return None
    return None if may_vary and (len(lengths) < 2 or len({*lengths}) > 1) else end.rpartition("\n")[2]


def _shape(fields: Sequence[str]) -> str:
    return "".join("n" if is_number_like(field) or _MARKED.fullmatch(field) else "w" for field in fields)


def _parted(field: str) -> list[str]:
    parts = [part for part in _RUN_TOGETHER.split(field) if part]
    return parts if all(map(is_number_like, parts)) else [field]
