"""Durations and amounts of memory, as people write them."""

import math
import re
from typing import Any

_SECONDS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86400, "day": 86400}
_NUMBER = r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_PART = rf"{_NUMBER}\s*([a-z]+)\s*"
_CLOCK = re.compile(r"(?:([0-9]+)-)?([0-9]+):([0-5][0-9]):([0-5][0-9])")
_DURATIONS = 'write a duration such as "90s", "30m", "2h" or "24:00:00"'


def to_seconds(value: Any) -> float:
    text = str(value).strip().lower()
    if clock := _CLOCK.fullmatch(text):
        seconds = float(sum(int(n or 0) * unit for n, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)))
    elif len(text) < 50 and re.fullmatch(f"(?:{_PART})+", text):
        parts = re.findall(_PART, text)
        seconds = sum(float(n) * _SECONDS.get(u.removesuffix("s") if len(u) > 2 else u, math.nan) for n, u in parts)
    else:
        seconds = float(text) if re.fullmatch(f"{_NUMBER}(e[+-]?[0-9]+)?", text) else math.nan
    if not 0 < seconds < 1e9:
        raise ValueError(_DURATIONS)
    return seconds


def walltime_seconds(value: Any) -> float:
    """Batch systems disagree on what 30 or 30:00 means, so neither is accepted."""
    if not isinstance(value, str) or not re.search("[a-zA-Z:]", value):
        raise ValueError(f"a bare number could be seconds or minutes; {_DURATIONS}")
    return to_seconds(value)


def to_bytes(value: Any) -> int:
    """In powers of 1024, as batch systems count."""
    match = re.fullmatch(rf"{_NUMBER}\s*([mgt])(?:i?b)?", str(value).strip().lower())
    if not match or not 0 < float(match[1]) < math.inf:
        raise ValueError('write an amount with its unit, such as "8GB" or "500MB"')
    return int(float(match[1]) * 1024 ** (2 + "mgt".index(match[2])))
