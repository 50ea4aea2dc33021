"""Methods that are still written as steps, and their adapter to a generator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from reliability_dask.core.asking import Asking, record, workers
from reliability_dask.core.batches import Batch, Values
from reliability_dask.records.findings.iteration import Iteration

S = TypeVar("S", covariant=True)
R = TypeVar("R", covariant=True)
Step = TypeVar("Step", bound="Ask | Done")


@dataclass(frozen=True)
class Ask(Generic[S]):
    state: S
    batch: Batch
    iterations: tuple[Iteration, ...] = ()


@dataclass(frozen=True)
class Done(Generic[R]):
    result: R
    iterations: tuple[Iteration, ...] = ()


def after(iterations: Sequence[Iteration], step: Step) -> Step:
    return replace(step, iterations=(*iterations, *step.iterations))


def stepped(start: Callable[[int], Any], advance: Callable[[Any, Values, int], Any]) -> Asking[Any]:
    step = start((yield from workers()))
    while isinstance(step, Ask):
        values = yield replace(step.batch, iterations=step.iterations)
        step = advance(step.state, values, values.width)
    yield from record(*step.iterations)
    return step.result
