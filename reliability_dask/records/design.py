"""What a design is asked for, and what it finds."""

from dataclasses import dataclass
from typing import TypedDict


@dataclass(frozen=True)
class DesignSettings:
    solve_for: str | None = None
    bounds: tuple[float, float] | None = None
    choices: tuple[float, ...] | None = None


class DesignKeys(TypedDict, total=False):
    """The keys that a design adds to a case's result."""

    design: dict[str, float] | None
