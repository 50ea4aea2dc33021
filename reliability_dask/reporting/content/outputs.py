"""What the model gave at the design point."""

from collections.abc import Mapping, Sequence
from typing import Any

from reliability_dask.records.findings.result import CaseResult, LongArray, governing_elements
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import left_out, number, sentences, shortened, whole
from reliability_dask.reporting.content.view import CaseView

_MOST_ROWS = 200  # a model may have thousands of outputs, which belong in an export
_EXPRESSION = 36  # characters; the inputs have it whole


def outputs_table(case: CaseView, most: int | None) -> Table | None:
    """An array is given by its governing element and its extremes."""
    found = _values(case.result)
    governing = _at_governing_element(case, found)
    names = sorted(found, key=lambda name: name not in case.study.derived)[: most or _MOST_ROWS]
    values = [found[name] for name in names]
    arrays = [value if isinstance(value, dict) else None for value in values]

    def element(name: str, index: int) -> str:
        return f"{name}[{index}]"

    columns = [
        Column("Name", names, numeric=False),
        Column(
            "Derived as", [shortened(case.study.derived.get(name, ""), _EXPRESSION) for name in names], numeric=False
        ),
        Column("Value", ["" if isinstance(value, dict) else number(value) for value in values]),
        Column("Governing", [number(governing[name][1]) if name in governing else "" for name in names]),
        Column("at", [element(name, governing[name][0]) if name in governing else "" for name in names], False),
        Column("Elements", [whole(array["size"]) if array else "" for array in arrays]),
        Column("Least", [number(array["min"]) if array else "" for array in arrays]),
        Column("at", [element(n, a["argmin"]) if a else "" for n, a in zip(names, arrays, strict=True)], False),
        Column("Greatest", [number(array["max"]) if array else "" for array in arrays]),
        Column("at", [element(n, a["argmax"]) if a else "" for n, a in zip(names, arrays, strict=True)], False),
    ]
    source = "The outputs are those of the nearest run." if found.keys() - case.study.derived.keys() else ""
    note = sentences(source, left_out(len(found) - len(names), "further one"))
    return table("Values at the design point", columns, note)


def _at_governing_element(case: CaseView, found: Mapping[str, Any]) -> dict[str, tuple[int, float | None]]:
    """The position and the value, for each array that has such an element."""
    sizes = {name: one["field"]["points"] for name, one in case.study.variables.items() if "field" in one}
    sizes |= {name: value["size"] for name, value in found.items() if isinstance(value, dict)}
    short: dict[str, Any] = {**(case.result.get("outputs") or {}), **(case.result.get("derived") or {})}
    return {
        name: (position, short[name][position] if name in short else found[name].get("governing"))
        for name, position in governing_elements(case.result, sizes).items()
        if name in found
    }


def _values(result: CaseResult) -> dict[str, float | LongArray | None]:
    given = {**(result.get("outputs") or {}), **(result.get("derived") or {})}
    short = {name: _extremes(value) if isinstance(value, list) else value for name, value in given.items()}
    return {**short, **(result.get("long_arrays") or {})}


def _extremes(array: Sequence[float | None]) -> LongArray | None:
    known = {index: value for index, value in enumerate(array) if value is not None}
    if not known:
        return None
    least, greatest = min(known, key=known.__getitem__), max(known, key=known.__getitem__)
    return LongArray(size=len(array), min=known[least], max=known[greatest], argmin=least, argmax=greatest)
