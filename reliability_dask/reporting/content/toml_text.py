"""Tables as the text of a study file. The standard library only reads TOML."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from reliability_dask.reporting.content.text import printable

WIDTH = 110  # characters, which fit across a printed page


def toml_text(tables: Mapping[str, Any]) -> str:
    """A key whose value is None is left out, which means the same."""
    return "\n".join(_lines(tables, "")).strip() + "\n"


def _lines(table: Mapping[str, Any], path: str) -> Iterator[str]:
    """Tables stay in their order, which for variables is part of the problem, so all or none of them get a header."""
    given = {key: value for key, value in table.items() if value is not None}
    nested = {key: value for key, value in given.items() if _is_nested(value)}
    if path and all(len(f"{_key(key)} = {_value(value)}") <= WIDTH for key, value in nested.items()):
        nested = {}
    yield from (_assignment(key, value) for key, value in given.items() if key not in nested)
    for key, value in nested.items():
        name = path + _key(key)
        for each in value if isinstance(value, list) else [value]:
            lines = list(_lines(each, f"{name}."))
            if isinstance(value, list) or not lines or lines[0]:  # else the headers of its own tables imply it
                yield from ("", f"[[{name}]]" if isinstance(value, list) else f"[{name}]")
            yield from lines


def _is_nested(value: Any) -> bool:
    return all(isinstance(each, Mapping) for each in (value if isinstance(value, list) and value else [value]))


def _assignment(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_value(value)}"
    if len(line) <= WIDTH or not isinstance(value, list):
        return line
    rows = ["   "]
    for item in map(_value, value):
        if len(rows[-1]) + len(item) + 2 > WIDTH and rows[-1].strip():
            rows.append("   ")
        rows[-1] += f" {item},"
    return "\n".join([f"{_key(key)} = [", *rows, "]"])


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items() if v is not None)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and abs(value) >= 1e7 and float(short := f"{value:g}") == value:
        return short
    if not isinstance(value, str):
        return str(value).lower()
    if re.search(r'[\\"]', value) and "'" not in value and value.isprintable():
        return f"'{value}'"  # as a pattern is written
    return "".join(c if printable(c) == c else f"\\u{ord(c):04x}" for c in json.dumps(value, ensure_ascii=False))
