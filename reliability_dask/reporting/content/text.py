"""Numbers and users' text as they are shown."""

import re
from collections.abc import Callable, Mapping, Sequence

GAP = "–"  # in place of a value that was not established

# Control characters, overrides of the writing direction, and what XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")


def printable(text: str) -> str:
    """`text` with every character that could command a terminal spelt out. Tabs and line breaks stay."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text.replace("\r\n", "\n"))


def one_line(text: str) -> str:
    return printable(text).replace("\n", " ").replace("\t", " ")


def log_lines(log: str, last: int) -> list[str]:
    """The end of a solver's log, without its colours."""
    return [printable(line).expandtabs() for line in _COLOUR_CODE.sub("", log).strip("\n").splitlines()[-last:]]


def shortened(text: str, length: int) -> str:
    """`text` without its middle, since labels tend to differ at one end or the other."""
    if len(text) <= length:
        return text
    tail = (length - 1) // 2
    return f"{text[: length - 1 - tail]}…{text[-tail:]}"


class Numeral(str):
    """A number as it is shown, which still has all its digits for an export."""

    __slots__ = ("value",)
    value: float


def _numeral(text: str, value: float) -> Numeral:
    shown = Numeral(text)
    shown.value = value
    return shown


def fixed(value: float | None, decimals: int = 4) -> str:
    return GAP if value is None else _numeral(f"{value:z.{decimals}f}", value)


def number(value: float | None, digits: int = 6) -> str:
    if value is None:
        return GAP
    text = f"{value:z.{digits}g}"
    return _numeral(f"{float(text):.0f}" if "e+" in text and abs(value) < 1e7 else text, value)


def probability(value: float | None) -> str:
    return GAP if value is None else _numeral(f"{value:.3e}", value)


def percent(share: float | None) -> str:
    return GAP if share is None else _numeral(f"{share:z.1%}", share)


def whole(count: int | None) -> str:
    return GAP if count is None else _numeral(f"{count:,}", count)


def assignments(
    values: Mapping[str, float | None], digits: int = 6, unit_of: Callable[[str], str] = lambda _: ""
) -> str:
    return ", ".join(f"{name} = {number(value, digits)} {unit_of(name)}".rstrip() for name, value in values.items())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def left_out(count: int, noun: str) -> str:
    return f"Not shown: {counted(count, noun)}." if count else ""


def sentences(*said: str) -> str:
    return " ".join(filter(None, said))


def listed(names: Sequence[str], most: int) -> str:
    """The first few names, and how many are left out."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ("; " if any("," in name for name in names[:most]) else ", ").join(names[:most]) + rest


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.2g} s" if seconds >= 0.001 else "under 1 ms"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s"
    return f"{minutes // 60:,} h {minutes % 60} min"


def core_hours(hours: float) -> str:
    return "under 0.01" if hours < 0.01 else number(hours, 2) if hours < 100 else f"{hours:,.0f}"
