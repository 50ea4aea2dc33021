"""A run's files as streams of text, whatever their size and encoding."""

import io
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.reading.encoding import SNIFFED_BYTES, WESTERN, codec_of, codec_of_file
from reliability_dask.records.spelling import listed

LOG_FILES = {"stdout": "stdout.log", "stderr": "stderr.log"}
INPUTS_FILE = "inputs.json"
BLOCK = 2**21  # characters read at once; a few copies of it, at up to 4 bytes each, are all the memory that is used
REACH = 2**18  # characters that a match may span where it crosses from one block into the next
TAIL_BYTES, TAIL_LINES = 2000, 20
# (?s), [\s\S] and (?:.*\n)* let a match cross any number of lines, so no block is sure to hold it.
_UNBOUNDED = re.compile(r"\(\?[a-z]*s[a-z]*[:)]|\[\\([sdw])\\\1\]|\\n[^()]*\)[*+]", re.IGNORECASE)


def blocks_of(path: Path, encoding: str | None = None) -> Iterator[str]:
    """Whole lines, unless one is longer than a block. Every line ends in LF, and NUL characters are left out."""
    with path.open("rb") as file, io.TextIOWrapper(file, *codec_of_file(file, encoding)) as text:
        while block := text.read(BLOCK):
            yield _cleaned(block + text.readline(REACH))


def as_text(content: bytes) -> str:
    return _cleaned(content.decode(*codec_of(content[:SNIFFED_BYTES], content[-SNIFFED_BYTES:], None)))


def tail_of(log: bytes, codec: tuple[str, str] = ("utf-8", WESTERN)) -> str:
    """The last lines that are not blank."""
    return "\n".join(_cleaned(log[-TAIL_BYTES:].decode(*codec)).rstrip().splitlines()[-TAIL_LINES:]).lstrip("\n")


def _cleaned(text: str) -> str:
    return (text.replace("\0", "") if "\0" in text else text).replace("\ufeff", "")  # looking is much faster


class RunText:
    """The files in one run's folder, by the names that a study gives them."""

    def __init__(self, folder: Path, logs: Mapping[str, Sequence[str]], encoding: str | None = None) -> None:
        self.folder = folder
        self._logs = logs  # the files behind "stdout" and "stderr": one for each step
        self._encoding = encoding
        self._short: dict[str, list[str]] = {}  # thousands of outputs may come from one file

    def has(self, name: str) -> bool:
        return bool(self._paths(name))

    def names(self) -> list[str]:
        """Of the program's own files."""
        ours = {INPUTS_FILE, *(file for files in self._logs.values() for file in files)}
        return sorted(file.name for file in self.folder.glob("[!.]*") if file.name not in ours)

    def require(self, name: str) -> None:
        if not self.has(name):
            holds = f" Its folder holds {listed(others)}." if (others := self.names()) else ""
            raise RunFailed("missing-output", f"The run left no file {name}.{holds}")

    def size(self, name: str) -> int:
        return sum(path.stat().st_size for path in self._paths(name))

    def blocks(self, name: str) -> Iterator[str]:
        if name not in self._short:
            self.require(name)
            if self.size(name) > BLOCK:
                return self._read(name)
            self._short[name] = ["".join(self._read(name))]
        return iter(self._short[name])

    def whole(self, name: str) -> str:
        return "".join(self.blocks(name))

    def lines(self, name: str) -> Iterator[str]:
        """Without their ends."""
        return (line for _, line in self._placed_lines(name, 0))

    def sections(self, name: str, places: Sequence[int]) -> Iterator[Iterator[str]]:
        """For each of these rising places in the file, the lines below its own and above that of the next."""
        lines = self._placed_lines(name, places[0])
        current = next(lines, None)

        def section(start: int, end: float) -> Iterator[str]:
            nonlocal current
            while current and current[0] + len(current[1]) < end:
                place, line = current
                current = next(lines, None)
                if place > start:
                    yield line

        return itertools.starmap(section, itertools.pairwise([*places, math.inf]))

    def matches(self, name: str, pattern: str) -> Iterator[tuple[re.Match[str], int]]:
        """Each match, with the place in the file at which its `string` starts. Keep few: each holds a block."""
        compiled = re.compile(pattern, re.MULTILINE)
        # Without its ^, a pattern that starts with a word is sought ten times as fast, and most blocks are ruled out.
        loose = re.compile(pattern[1:], re.MULTILINE) if re.match(r"\^\w", pattern) else None
        blocks = iter([self.whole(name)]) if _UNBOUNDED.search(pattern) else self.blocks(name)
        window, offset, position = next(blocks, ""), 0, 0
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

    def tail(self, name: str) -> str:
        for path in reversed(self._paths(name)):
            with path.open("rb") as file:
                codec = codec_of_file(file, self._encoding)
                file.seek(max(0, path.stat().st_size - TAIL_BYTES + 3) // 4 * 4)  # between characters of UTF-32 too
                if tail := tail_of(file.read(), codec):
                    return tail
        return ""

    def _placed_lines(self, name: str, start: int) -> Iterator[tuple[int, str]]:
        """From the character at `start` on."""
        offset = 0
        for block in self.blocks(name):
            first = max(0, start - offset)
            while first < len(block):
                end = block.find("\n", first)
                end = len(block) if end < 0 else end
                yield offset + first, block[first:end]
                first = end + 1
            offset += len(block)

    def _paths(self, name: str) -> list[Path]:
        return [path for file in self._logs.get(name, [name]) if (path := self.folder / file).is_file()]

    def _read(self, name: str) -> Iterator[str]:
        is_open_ended = False
        for path in self._paths(name):
            for number, block in enumerate(blocks_of(path, self._encoding)):
                yield "\n" + block if is_open_ended and number == 0 else block
                is_open_ended = not block.endswith("\n")


def line_of(match: re.Match[str]) -> str:
    """The line on which a match's first visible character stands."""
    text, start = match.string, match.end() - len(match[0].lstrip())
    end = text.find("\n", start)
    return text[text.rfind("\n", 0, start) + 1 : end if end >= 0 else None]
