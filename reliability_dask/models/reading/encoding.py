"""Which encoding a solver has written a file in."""

import codecs
import io
from typing import BinaryIO

SNIFFED_BYTES = 400
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """What is not UTF-8 is most often Windows' Western code page, or the mark of UTF-16 in the middle of a log."""
    assert isinstance(error, UnicodeDecodeError)
    if error.object[error.start : error.start + 2] == codecs.BOM_UTF16_LE:
        return "", error.start + 2
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


WESTERN = "reliability-dask-western"
codecs.register_error(WESTERN, _as_western)


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file that starts so has its mark."""
    return next((encoding for mark, encoding in _WIDE_MARKS.items() if start.startswith(mark)), None)


def codec_of(start: bytes, end: bytes, encoding: str | None) -> tuple[str, str]:
    """An encoding for a file that starts and ends so, and what to do with the bytes that do not fit it.

    A wrapper's own lines may stand before or after a solver's UTF-16. Such a mixture is read byte by byte, with NULs
    left out, which gives all of it that is ASCII.
    """
    wide = marked_encoding(start)
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if (
            not wide
            and high_bytes[:2] == b"\0\0"
            and high_bytes.count(0) > 0.9 * len(high_bytes)
            and start.strip(b"\0")
        ):
            wide = name
    ends_narrow = end.endswith(b"\n") and 0 not in end[-2:]
    chosen = (not ends_narrow and wide) or encoding
    return (chosen, "replace") if chosen else ("utf-8", WESTERN)


def codec_of_file(file: BinaryIO, encoding: str | None) -> tuple[str, str]:
    start = file.read(SNIFFED_BYTES)
    file.seek(max(0, file.seek(0, io.SEEK_END) - SNIFFED_BYTES))
    end = file.read()
    file.seek(0)
    return codec_of(start, end, encoding)
