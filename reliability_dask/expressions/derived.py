"""Named expressions, which others may read."""

from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from reliability_dask.expressions.expression import Expression
from reliability_dask.expressions.parser import MAX_CHARACTERS, with_names_replaced
from reliability_dask.records.errors import BadKey


class Derived:
    def __init__(self, expressions: Mapping[str, Expression] | None = None) -> None:
        self.expressions = dict(expressions or {})  # as the user ordered them
        graph = {name: [n for n in each.names if n in self.expressions] for name, each in self.expressions.items()}
        try:
            self._order = tuple(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            problem = f"it is defined in a circle: {' needs '.join(circle)}. Write one of these without the next."
            raise BadKey(self.expressions[circle[0]].key, problem) from None

    def needed_for(self, names: Iterable[str]) -> dict[str, Expression]:
        """The derived values among these names and behind them, each after those that it reads."""
        wanted = set(names)
        for name in reversed(self._order):
            if name in wanted:
                wanted.update(self.expressions[name].names)
        return {name: self.expressions[name] for name in self._order if name in wanted}

    def behind(self, names: Iterable[str]) -> tuple[str, ...]:
        """What these names come down to: variables, parameters and outputs."""
        names = list(names)
        read = (name for expression in self.needed_for(names).values() for name in expression.names)
        return tuple(name for name in dict.fromkeys((*names, *read)) if name not in self.expressions)

    def made_of(self, known: Collection[str]) -> list[str]:
        """Those that need nothing but these names."""
        reached = set(known)
        for name in self._order:
            if reached.issuperset(self.expressions[name].names):
                reached.add(name)
        return [name for name in self.expressions if name in reached]

    def fixed_parts(self, names: Iterable[str], fixed: Collection[str]) -> list[str]:
        """All that these names read of the `fixed` ones: directly, or as a derived value that needs nothing else."""
        wanted, settled = set(names), {*fixed, *self.made_of(fixed)}
        for name in reversed(self._order):
            if name in wanted and name not in settled:
                wanted.update(self.expressions[name].names)
        return sorted(wanted & settled)

    def extended(self, values: Mapping[str, Any], names: Iterable[str], rows: int) -> dict[str, Any]:
        """`values`, with the derived ones that these names need."""
        extended = dict(values)
        for name, expression in self.needed_for(names).items():
            extended[name] = expression.evaluate(extended, rows)
        return extended

    def written_out(self, expression: Expression) -> str:
        """Its text, with each derived name replaced by its definition."""
        texts: dict[str, str] = {}

        def text_of(each: Expression) -> str:
            if sum(len(texts.get(step.label, "")) for step in each.steps if step.action is None) > MAX_CHARACTERS:
                raise BadKey(expression.key, "with its derived values written out, it is too long. Simplify them.")
            return with_names_replaced(each.text, lambda name: texts.get(name, name))

        for name, each in self.needed_for(expression.names).items():
            texts[name] = f"({text_of(each)})"
        return text_of(expression)
