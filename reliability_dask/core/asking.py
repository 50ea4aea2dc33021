"""A method is a generator: it yields a batch of points, is sent their values, and in the end returns its answer.

`yield from` runs one method after another, and `together` runs several in the same rounds. A batch with no rows is
answered at once, so a method can learn its width or record an iteration without waiting.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from reliability_dask.core.batches import Batch, Values, merge, split
from reliability_dask.records.findings.iteration import Iteration

T = TypeVar("T")
Asking: TypeAlias = Generator[Batch, Values, T]

_NO_ROWS = Batch(np.empty((0, 0)), "")
_NO_VALUES = Values(np.empty((0, 0)), np.zeros(0, bool))


def workers() -> Asking[int]:
    """How many runs the next batch can have side by side."""
    return (yield _NO_ROWS).width


def record(*iterations: Iteration) -> Asking[None]:
    if iterations:
        yield replace(_NO_ROWS, iterations=iterations)


def altered(method: Asking[T], change: Callable[[Batch], Batch]) -> Asking[T]:
    """`method`, with each of its batches changed on the way out."""
    values: Any = None
    try:
        while True:
            values = yield change(method.send(values))
    except StopIteration as end:
        return end.value


class Running(Generic[T]):
    """A method under way, taken from one batch with rows to the next."""

    result: T

    def __init__(self, method: Asking[T]) -> None:
        self._method = method
        self.batch: Batch | None = None  # that it waits for; None before its first step, and once it has a result

    def step(self, values: Values | None, width: int) -> list[Iteration]:
        """Give it the values of its batch, or None to begin. Returns the iterations that it has completed."""
        iterations: list[Iteration] = []
        answer: Any = values and replace(values, width=width)
        try:
            while not len((batch := self._method.send(answer)).x):
                iterations += batch.iterations
                answer = replace(_NO_VALUES, width=width)
        except StopIteration as end:
            self.batch, self.result = None, end.value
            return iterations
        self.batch = replace(batch, iterations=()) if batch.iterations else batch
        return [*iterations, *batch.iterations]


def together(*methods: Asking[Any]) -> Asking[list[Any]]:
    """Their results, in order. Each is offered an equal share of the slots that those before it have left idle."""
    every = [Running(method) for method in methods]
    answered: list[tuple[Running[Any], Values | None]] = [(each, None) for each in every]
    width = yield from workers()
    while True:
        points: set[bytes] = set()  # a point that two methods want takes one slot
        for place, (each, values) in enumerate(answered):
            share = (width - len(points) % width) // (len(answered) - place)
            yield from record(*each.step(values, max(1, share)))
            if each.batch and place + 1 < len(answered) and width > 1:
                points.update(map(bytes, np.column_stack([each.batch.x, *each.batch.parameters.values()])))
        waiting = [each for each in every if each.batch]
        batches = [each.batch for each in waiting if each.batch]
        if not batches:
            return [each.result for each in every]
        merged = yield merge(batches)
        answered, width = list(zip(waiting, split(merged, batches), strict=True)), merged.width
