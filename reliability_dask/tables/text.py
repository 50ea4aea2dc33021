"""Files as text: a user's whole, and a solver's as a stream of blocks, so that memory does not follow its size."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from reliability_dask.records.errors import InputError

BLOCK = 2**21  # characters read at once; a few copies of it, at up to 4 bytes each, are all the memory that is used
REACH = 2**18  # characters that a match may span where it crosses from one block into the next
# (?s), [\s\S] and (?:.*\n)* let a match cross any number of lines, so no block is sure to hold it.
_UNBOUNDED = re.compile(r"\(\?[a-z]*s[a-z]*[:)]|\[\\([sdw])\\\1\]|\\n[^()]*\)[*+]", re.IGNORECASE)

Lines = Iterator[tuple[int, str]]  # each with its number, and with its line end if it has one


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name.") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB. Check that it is the right file.")
    return content


def decoded(path: Path, content: bytes, encoding: str | None = None, remedy: str = "") -> str:
    """`remedy` says how to name another encoding."""
    try:
        text = content.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" not in text:
            return text
        place = content.find(0)
    except UnicodeError as error:
        place = getattr(error, "start", 0)
    line = content.count(b"\n", 0, place) + 1
    raise InputError(f"{path}, line {line}: this is not text in {encoding or 'UTF-8'}. Save it as UTF-8{remedy}.")


def blocks_of(path: Path, encoding: str | None = None) -> Iterator[str]:
    """Whole lines, unless one is longer than a block. Every line ends in LF."""
    with path.open(encoding=encoding or "utf-8", errors="replace") as text:
        while block := text.read(BLOCK):
            yield cleaned(block + text.readline(REACH))


def cleaned(text: str) -> str:
    """Without byte-order marks, and the NULs with which Fortran pads."""
    return (text.translate({0: None}) if "\0" in text else text).replace("\ufeff", "")  # looking is much faster


def matches(blocks: Iterator[str], pattern: str) -> Iterator[tuple[re.Match[str], int]]:
    """Each match, with the place in the text at which its `string` starts. Keep few: each holds a block."""
    compiled = re.compile(pattern, re.MULTILINE)
    # Without its ^, a pattern that starts with a word is sought ten times as fast, and most blocks are ruled out.
    loose = re.compile(pattern[1:], re.MULTILINE) if re.match(r"\^\w", pattern) else None
    window, offset, position = "".join(blocks) if _UNBOUNDED.search(pattern) else next(blocks, ""), 0, 0
    for block in blocks:
        settled = len(window) - REACH  # a match that starts later may need the next block
        for match in compiled.finditer(window, position) if not loose or loose.search(window) else ():
            if match.start() >= settled:
                break
            yield match, offset
            position = match.end()
        position = max(position, settled)
        dropped = max(0, position - REACH)  # what stays is for ^ and for looking behind
        window, offset, position = window[dropped:] + block, offset + dropped, position - dropped
    for match in compiled.finditer(window, position):
        yield match, offset


def line_of(match: re.Match[str]) -> str:
    """The line on which a match's first visible character stands."""
    text, start = match.string, match.end() - len(match[0].lstrip())
    end = text.find("\n", start)
    return text[text.rfind("\n", 0, start) + 1 : end if end >= 0 else None]


def sections(blocks: Iterator[str], places: Iterable[int]) -> Iterator[Lines]:
    """For each of these rising places in the text, the lines from its own to the one above that of the next."""
    block, offset, position, number = "", 0, 0, 1

    def section(start: int, end: float) -> Lines:
        nonlocal block, offset, position, number
        while True:
            if position == len(block):
                offset, block, position = offset + len(block), next(blocks, ""), 0
            is_beyond = start >= offset + len(block)
            first = len(block) if is_beyond else block.rfind("\n", 0, max(0, start - offset)) + 1
            if first > position:
                number, position = number + block.count("\n", position, first), first
                continue
            stop = block.find("\n", position) + 1 or len(block)
            if not block or offset + stop > end:
                return
            line, position, number, start = block[position:stop], stop, number + 1, 0
            yield number - 1, line

    return (section(int(start), end) for start, end in itertools.pairwise(itertools.chain(places, [math.inf])))
