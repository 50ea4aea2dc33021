"""An expression as a flat list of operations on a stack."""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from reliability_dask.expressions import operations
from reliability_dask.expressions.operations import COMPARISONS, FUNCTIONS, INDEX, REDUCTIONS, Misfit, is_array
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.errors import BadKey
from reliability_dask.records.spelling import listed

T = TypeVar("T")

POWER_REMEDY = "Write a power as **, as in x**2."


class Step(NamedTuple):
    """Push a number or a name's value, or replace the last `arguments` values by a function of them."""

    label: str
    arguments: int = 0
    action: Any = None  # the function or the number; None for a name
    sources: tuple[str, ...] = ()  # a function's arguments as they were written

    @property
    def reduces(self) -> bool:
        return self.arguments == 1 and self.label in REDUCTIONS

    @property
    def compares(self) -> bool:
        return self.arguments > 1 and self.label.split()[0] in COMPARISONS

    def apply(self, operands: Sequence[Any]) -> Any:
        if self.reduces:
            return operations.reduced(self.label, *operands)
        return operations.element(*operands) if self.label == INDEX else operations.by_element(self.action, *operands)


@dataclass(frozen=True)
class Expression:
    text: str
    key: str  # where the study file has it
    steps: tuple[Step, ...] = field(compare=False, repr=False)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Those that it reads, in order of appearance."""
        return tuple(dict.fromkeys(step.label for step in self.steps if step.action is None))

    @property
    def canonical(self) -> str:
        """The same for expressions that differ only in spaces, comments and needless brackets."""
        return " ".join(f"{step.label}:{step.arguments}" for step in self.steps)

    def require_names(self, known: Collection[str], kinds: str = "variable or parameter") -> None:
        for name in self.names:
            if name not in known:
                raise BadKey(self.key, f"{name!r} is not a {kinds}. {_name_remedy(name, known)}")

    def may_be_array(self, numbers: Collection[str]) -> bool:
        """Whether it can be one, if only these names are sure to be numbers. Refuses to take a number for an array."""

        def apply(step: Step, arrays: Sequence[bool]) -> bool:
            if step.label == INDEX and not arrays[0]:
                raise BadKey(self.key, "[ ] picks an element of an array, and this is a number. A product needs *.")
            if step.reduces and not arrays[0]:
                takes = "an array, or two or more arguments" if step.label in ("min", "max") else "an array"
                raise BadKey(self.key, f"{step.label} takes {takes}, and {step.sources[0]} is one number. Check it.")
            return any(arrays) and not (step.reduces or step.label == INDEX)

        return self.fold(lambda step: step.action is None and step.label not in numbers, apply)

    def fold(self, operand: Callable[[Step], T], apply: Callable[[Step, Sequence[T]], T]) -> T:
        """Work it out on operands of any kind."""
        stack: list[T] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if step.arguments:
                    stack[-step.arguments :] = [apply(step, stack[-step.arguments :])]
                else:
                    stack.append(operand(step))
        return stack[0]

    def evaluate(self, values: Mapping[str, Any], rows: int) -> Matrix:
        """A value a row, or a row of values for an array. It is NaN where it is undefined or infinite."""
        try:
            found = self.fold(
                lambda step: np.asarray(values[step.label], float) if step.action is None else step.action, Step.apply
            )
        except Misfit as misfit:
            arrays = [f"{name} has {values[name].shape[1]:,}" for name in self.names if is_array(values[name])]
            problem, remedy = misfit.args
            raise BadKey(self.key, f"{problem}{f' ({listed(arrays)})' if arrays else ''}. {remedy}") from None
        result = np.full((rows, *np.shape(found)[1:]), found, dtype=float)
        result[np.isinf(result)] = np.nan
        return result


def _name_remedy(name: str, known: Collection[str]) -> str:
    by_lower_case = {other.lower(): other for other in [*known, "pi"]}
    if name in FUNCTIONS:
        return f"To call the function, write {name}(...)."
    if name.endswith(("²", "³")):
        return POWER_REMEDY
    if name == "e":
        return "Write exp(x) for e**x, or define e under [parameters]."
    close = difflib.get_close_matches(name.lower()[:100], by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]}?"
    return f"Define it under [parameters], or use one of {listed(known)}."
