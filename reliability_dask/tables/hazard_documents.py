"""Hazard curves as web services send them: NRML from EFEHR and OpenQuake, and JSON from the USGS."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from reliability_dask.records.arrays import Vector
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import listed
from reliability_dask.tables.table import Names, Reading
from reliability_dask.tables.text import read_bytes

SUFFIXES = (".xml", ".nrml", ".json")


class Curve(NamedTuple):
    names: tuple[str, ...]  # its kind of intensity, and its site
    values: Vector
    given: Vector
    meaning: str  # of `given`, as a table's header would say it


def read_document(path: Path, reading: Reading, wanted: str | int | None) -> Curve:
    content = read_bytes(path, reading.most_bytes)
    try:
        curves = list(_of_json(json.loads(content), {}) if path.suffix.lower() == ".json" else _of_nrml(content))
    except (ValueError, TypeError, RecursionError, LookupError, ElementTree.ParseError) as error:
        raise InputError(f"{path} cannot be read ({error}). Download it again, or give the curve as a table.") from None
    if not curves:
        raise InputError(f"{path} has no hazard curve, in NRML or in the USGS's JSON. Give the curve as a table.")
    titles = [" ".join(filter(None, each.names)) for each in curves]
    chosen = [
        each
        for number, (title, each) in enumerate(zip(titles, curves, strict=True), 1)
        if wanted in (None, number) or Names([title, *each.names]).matches(str(wanted))
    ]
    if len(chosen) != 1:
        raise BadKey(f"{reading.prefix}column", f"say which of {listed(titles)} in {path}, by name or number.")
    (curve,) = chosen
    if not 1 < curve.values.size <= reading.most_rows or curve.values.shape != (curve.given.size,):
        problem = f"its curve has {curve.values.size:,} intensities and {curve.given.size:,} values"
        raise InputError(f"{path}: {problem}. Give one for each, from 2 to {reading.most_rows:,}.")
    return curve


def _of_nrml(content: bytes) -> Iterator[Curve]:
    """In every version, what describes a curve comes before it."""
    keys: dict[str, str] = {}
    texts: dict[str, list[str]] = {}
    for element in ElementTree.fromstring(content).iter():
        keys |= element.attrib
        tag = element.tag.rpartition("}")[2].lower().removesuffix("s")
        texts[tag] = (element.text or "").split()
        if tag == "poe" and "iml" in texts:
            years = keys.get("investigationTime") or keys.get("investigationTimeSpan")
            kind = keys.get("IMT", "")
            kind += f"({keys['saPeriod']})" if kind == "SA" and "saPeriod" in keys else ""
            meaning = f"probability in {float(years):f} years" if years else "probability"
            values, given = (np.array(texts[each], float) for each in ("iml", "poe"))
            yield Curve((kind, " ".join(texts.get("po", ()))), values, given, meaning)


def _of_json(node: Any, around: Mapping[str, Any]) -> Iterator[Curve]:
    """The total of each kind of intensity, without its parts by source."""
    if isinstance(node, dict):
        around = {**around, **node.get("metadata", {}), **node}
        xs, ys = (next(filter(None, map(around.get, (f"{a}s", f"{a}values", f"{a}vals"))), None) for a in "xy")
        if ys and around.get("component", "Total") == "Total":
            names = (around.get(key, "") for key in ("imt", "siteClass"))
            yield Curve(
                tuple(str(each.get("value", "") if isinstance(each, dict) else each) for each in names),
                np.array(xs, float),
                np.array(ys, float),
                str(around.get("ylabel") or around.get("yLabel") or ""),
            )
        node = [] if ys else [*node.values()]
    for each in node if isinstance(node, list) else ():
        yield from _of_json(each, around)
