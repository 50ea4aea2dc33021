"""The sizes of a design: their ranges, the coordinates in which they move, and how they reach the model."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from reliability_dask.core.batches import Batch
from reliability_dask.probability import Transform, transform_of
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.case import Case

RELATIVE_UNIT = 0.15  # a size that changes by this share moves β by about one
FEWEST_UNITS, LINEAR_UNITS = 6, 12  # across a narrow range, and across one that has negative values
LEAST_SHARE = 1e-3  # of a range from zero: below it, steps no longer shrink with the size
SNAP = 1e-7  # in units: a design this near a bound or a choice is on it


class Sizes:
    """A design d holds a value for each size. Its position t is in units like those of u: logarithmic where d ≥ 0."""

    def __init__(self, case: Case) -> None:
        settings = case.analysis
        self.case, self.names, self.count = case, settings.sizes, len(settings.sizes)
        self.choices = tuple(np.unique(settings.choices_of(name)) for name in self.names)
        self.discrete = np.array([len(choices) > 0 for choices in self.choices])
        ranges = [settings.bounds_of(name) or settings.choices_of(name) for name in self.names]
        self.low, self.high = np.array([[min(each), max(each)] for each in ranges]).T
        self.free = self.low < self.high
        self._logarithmic = (self.low >= 0) & self.free
        self._offset = np.where(self.low == 0, LEAST_SHARE * self.high, 0.0)
        span = np.where(self.free, self._straightened(self.high) - self._straightened(self.low), 1.0)
        self._unit = np.where(self._logarithmic, np.minimum(RELATIVE_UNIT, span / FEWEST_UNITS), span / LINEAR_UNITS)
        self.t_low, self.t_high = self.position(self.low), self.position(self.high)
        read = (case.model_inputs | case.outside_inputs) & case.parameters.keys()
        # A size reaches g as an input beside x, or by moving x, or in both ways.
        self.direct = np.array([name in read or name in case.field_keys for name in self.names])
        self.moves_x = ~self.direct | np.array([name in case.distribution_parameters for name in self.names])
        self._transforms: dict[bytes, Transform] = {}

    def _straightened(self, design: Matrix) -> Matrix:
        return np.where(self._logarithmic, np.log(np.where(self._logarithmic, design + self._offset, 1.0)), design)

    def position(self, design: Matrix) -> Matrix:
        return self._straightened(design) / self._unit

    def design(self, t: Vector) -> Vector:
        straight = t * self._unit
        return np.where(self._logarithmic, np.exp(straight * self._logarithmic) - self._offset, straight)

    def snapped(self, t: Vector) -> Vector:
        """The design at t, with a bound or a choice given exactly as it was written."""
        design = np.where(t < self.t_low + SNAP, self.low, np.where(t > self.t_high - SNAP, self.high, self.design(t)))
        for i in np.flatnonzero(self.discrete):
            design[i] = self.choices[i][np.abs(self.choice_positions[i] - t[i]).argmin()]
        return design

    @cached_property
    def choice_positions(self) -> tuple[Vector, ...]:
        return tuple(
            self.position(np.where(np.arange(self.count) == i, choices[:, None], self.low))[:, i]
            for i, choices in enumerate(self.choices)
        )

    def scale(self, design: Vector) -> Vector:
        """dd/dt."""
        return self._unit * np.where(self._logarithmic, design + self._offset, 1.0)

    def distance(self, one: Vector, other: Vector) -> float:
        return float(np.abs(self.position(one) - self.position(other)).max())

    def between(self, one: Vector, other: Vector, share: float = 0.5) -> Vector:
        return self.snapped((1 - share) * self.position(one) + share * self.position(other))

    def stepped(self, design: Vector, axis: int | np.integer, step: float) -> Vector:
        """One size changed by `step` units, or the other way at a bound: a model need not run beyond its bounds."""
        t, moved = self.position(design), design.copy()
        t[axis] += step if self.t_low[axis] <= t[axis] + step <= self.t_high[axis] else -step
        moved[axis] = np.clip(self.design(t), self.low, self.high)[axis]
        return moved

    def written(self) -> Vector:
        """The declared values, with the middle of its range for one that lies outside it."""
        design = np.array([self.case.value_of(name) for name in self.names])
        design = np.where((self.low <= design) & (design <= self.high), design, self.between(self.low, self.high))
        return np.where(self.discrete, self.snapped(self.position(design)), design)

    def by_name(self, design: Vector) -> dict[str, float]:
        return dict(zip(self.names, (design + 0.0).tolist(), strict=True))

    def described(self, design: Vector) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.by_name(design).items())

    def at(self, design: Vector) -> Case:
        return self._with(design, range(self.count))

    def transform(self, design: Vector) -> Transform:
        key = design[self.moves_x].tobytes()
        if key not in self._transforms:
            self._transforms[key] = transform_of(self._with(design, np.flatnonzero(self.moves_x)))
        return self._transforms[key]

    def _with(self, design: Vector, axes: Iterable[int]) -> Case:
        case = self.case
        for i in axes:
            case = case.with_value(self.names[i], float(design[i]))
        return case

    def carried(self, batch: Batch, designs: Matrix) -> Batch:
        """The driver knows only the written values, so each row carries its design, unless the batch varies it."""
        designs = np.broadcast_to(designs, (len(batch.x), self.count))
        own = {
            name: designs[:, i].copy()
            for i, name in enumerate(self.names)
            if name in self.case.parameters or name in self.case.field_keys
        }
        return replace(batch, parameters=own | batch.parameters)
