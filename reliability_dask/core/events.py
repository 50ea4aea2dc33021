"""What counts as failure: limit states, joined by any and all. An event occurs where its g is at most zero."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, TypeAlias

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector


@dataclass(frozen=True)
class LimitState:
    """One of the study's."""

    index: int
    threshold: float = 0.0  # it fails where the study's g is at most this
    inputs: tuple[tuple[str, float], ...] = ()  # parameters or variables that it is taken at, such as a time

    @property
    def limit_states(self) -> tuple["LimitState", ...]:
        return (self,)

    def join(self, g: Matrix) -> Vector:
        return g[..., 0]

    def at(self, inputs: Mapping[str, float]) -> Self:
        return replace(self, inputs=tuple(sorted((dict(self.inputs) | dict(inputs)).items())))

    def below(self, threshold: float) -> Self:
        return replace(self, threshold=threshold)


@dataclass(frozen=True)
class _System:
    events: tuple["Event", ...]
    _combine: ClassVar[Callable[..., Vector]]

    @cached_property
    def limit_states(self) -> tuple[LimitState, ...]:
        return tuple(each for event in self.events for each in event.limit_states)

    def join(self, g: Matrix) -> Vector:
        """From a column for each of `limit_states` to the event's own g."""
        if len(self.limit_states) > len(self.events):
            ends = np.cumsum([len(event.limit_states) for event in self.events])[:-1]
            parts = zip(self.events, np.split(g, ends, axis=-1), strict=True)
            g = np.stack([event.join(own) for event, own in parts], axis=-1)
        return type(self)._combine(g, axis=-1)

    def at(self, inputs: Mapping[str, float]) -> Self:
        return type(self)(tuple(event.at(inputs) for event in self.events))

    def below(self, threshold: float) -> Self:
        return type(self)(tuple(event.below(threshold) for event in self.events))


class AnyOf(_System):
    """A series system."""

    _combine = np.min


class AllOf(_System):
    """A parallel system."""

    _combine = np.max


Event: TypeAlias = LimitState | AnyOf | AllOf
