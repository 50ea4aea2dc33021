"""The methods, and what has to be known of each outside its own modules."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Method: TypeAlias = Literal["form", "sorm", "inverse-form", "design", "probability", "contour"]


@dataclass(frozen=True)
class Traits:
    is_inverse: bool = False  # β is given, and the answer is the worst that happens there
    is_second_order: bool = False  # it needs the curvatures
    is_sampled: bool = False  # it follows no slope, and needs no design point
    has_sizes: bool = False  # the answer is a design
    has_states: bool = False  # the answer has a table of states, with every variable an axis; it needs no model

    @property
    def needs_target(self) -> bool:
        """The target is part of the problem. Any other method's answer is only judged against it."""
        return self.is_inverse or self.has_sizes


TRAITS: dict[str, Traits] = {
    "form": Traits(),
    "sorm": Traits(is_second_order=True),
    "inverse-form": Traits(is_inverse=True),
    "design": Traits(has_sizes=True),
    "probability": Traits(is_sampled=True),
    "contour": Traits(is_inverse=True, has_states=True),
}


def traits_of(method: str | None) -> Traits:
    """A later release's method, in a store, reads as FORM."""
    return TRAITS.get(method or "", Traits())
