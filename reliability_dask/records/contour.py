"""What a contour or an extreme response is asked for, and what it finds."""

from dataclasses import dataclass
from typing import TypedDict


@dataclass(frozen=True)
class ContourSettings:
    pass


class ContourKeys(TypedDict, total=False):
    """The keys that a contour or an extreme response adds to a case's result."""
