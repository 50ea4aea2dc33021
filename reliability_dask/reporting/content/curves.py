"""A sweep's cases, sorted into curves along one key."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

from reliability_dask.reporting.content.view import CaseView

MOST_CURVES = 8  # that a legend tells apart

Curve: TypeAlias = tuple[dict[str, float], list[CaseView]]  # the other keys' values, and the cases that have them


def varying_keys(cases: Sequence[CaseView]) -> list[str]:
    first = cases[0].entry.inputs
    return [key for key in cases[0].study.swept if any(case.entry.inputs[key] != first[key] for case in cases)]


def curves_along(cases: Sequence[CaseView], key: str, keys: Sequence[str], most: int) -> list[Curve]:
    """The cases that agree in the rest of `keys`. There are none if they are too many, or hardly more than points."""
    others, groups = [other for other in keys if other != key], defaultdict(list)
    for case in cases:
        groups[tuple(case.entry.inputs[other] for other in others)].append(case)
        if len(groups) > min(most, len(cases) // 2):
            return []
    return [
        (dict(zip(others, values, strict=True)), sorted(groups[values], key=lambda case: case.entry.inputs[key]))
        for values in sorted(groups)
    ]
