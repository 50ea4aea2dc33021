"""What a design is asked for, and what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypedDict

# "local": no design close by is cheaper. Of choices, "proved": runs rule out every cheaper one; else "unproved".
Optimality: TypeAlias = Literal["local", "proved", "unproved"]


@dataclass(frozen=True)
class DesignSettings:
    """One size is held bare, and several in a tuple and mappings, since case ids hash these values as they are."""

    solve_for: str | tuple[str, ...] | None = None
    bounds: tuple[float, ...] | Mapping[str, tuple[float, ...]] | None = None
    choices: tuple[float, ...] | Mapping[str, tuple[float, ...]] | None = None
    subject_to: tuple[str, ...] = ()
    target_betas: Mapping[str, float] | None = None  # by limit state; a swept target takes the place of each
    written_out: tuple[tuple[str, str], ...] = ()  # the cost and each constraint: as written, and with no derived names
    cost_inputs: tuple[str, ...] = ()  # the parameters in those

    @property
    def sizes(self) -> tuple[str, ...]:
        return (self.solve_for,) if isinstance(self.solve_for, str) else self.solve_for or ()

    def bounds_of(self, size: str) -> tuple[float, ...]:
        """Empty for a size that has choices."""
        return self.bounds.get(size, ()) if isinstance(self.bounds, Mapping) else self.bounds or ()

    def choices_of(self, size: str) -> tuple[float, ...]:
        """Empty for a size that has bounds."""
        return self.choices.get(size, ()) if isinstance(self.choices, Mapping) else self.choices or ()


class LimitStateResult(TypedDict):
    beta: float | None  # sampled, unless the design is a first-order one; None if it is too far out to sample
    form_beta: float | None  # None where its search found no design point
    target_beta: float  # its own, or the system's
    meets_target: bool | None  # None unless a trusted estimate decides it
    active: bool  # it holds the design where it is
    marginal_cost: float | None  # d objective / d target_beta; None with no cost, or no target of its own


class DesignStep(TypedDict):
    design: dict[str, float]
    objective: float | None
    betas: dict[str, float | None]  # by limit state
    checked: bool  # an analysis of the model gave these β; otherwise they are the surrogate's


class DesignKeys(TypedDict, total=False):
    """The keys that a design adds to a case's result."""

    design: dict[str, float] | None
    nearest_design: dict[str, float]  # in place of `design`, where none meets the targets
    objective: float | None
    target_of: Literal["each", "system"]  # "each" where the limit states have targets of their own
    limit_states: dict[str, LimitStateResult]
    marginal_cost: float | None  # of the target of the system or of the only limit state
    active_constraints: list[str]  # of subject_to, and such as "h at its upper bound"
    optimality: Optimality | None  # None for one size between bounds, with no cost
    design_path: list[DesignStep]
