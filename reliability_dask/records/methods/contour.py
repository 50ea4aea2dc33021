"""What a contour or an extreme response finds."""

from typing import TypedDict


class ContourKeys(TypedDict, total=False):
    """The keys that a contour or an extreme response adds to a case's result."""

    response: float | None  # its extreme, which stands in place of g
    # The states, in order around the ring for two variables: each variable's value, then any outputs, then "response",
    # or "g" or each named limit state. A run that failed or collapsed leaves None.
    contour: list[dict[str, float | list[float] | None]]
