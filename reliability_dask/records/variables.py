"""The variables as results describe them."""

from typing import NotRequired, TypedDict


class VariableSummary(TypedDict):
    distribution: str
    keys: dict[str, float]
    truncate: list[float | None] | None  # None for an open end
    mean: float | None  # after truncation; None where it does not exist
    std: float | None
    median: float
    characteristic_fractile: NotRequired[float]


class VariableKeys(TypedDict, total=False):
    """The keys that the variables add to a case's result."""
