"""The archive's runs as one case sees them, and the choice among them when they are too many."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.core.archive import Runs
from reliability_dask.core.batches import Values
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Mask, Matrix, Vector

MOST_CONSIDERED = 2000  # runs, so that a step's time and memory do not follow the archive's size
MOST_LEARNT = 500  # a fit costs the cube of this, and a prediction the square
FEW_VALUES, RUNS_PER_VALUE = 4, 3
OUTSIDE_REACH = 4.0  # in u: the range that variables outside the model are spread over, where g itself is approximated


@dataclass(frozen=True, eq=False)
class Known:
    """A row a run, in an order that does not depend on the archive's. Any first few are a fair sample of all."""

    x: Matrix  # with values filled in for the variables that the model does not read
    v: Matrix  # not finite beyond a variable's range
    parameters: dict[str, Vector]  # those in the model that are not the case's in every run
    outputs: dict[str, Matrix] | None  # None where g itself has to be approximated
    values: Values

    @cached_property
    def _table(self) -> Matrix:
        return np.column_stack(list(self.outputs.values())) if self.outputs else self.values.g

    @cached_property
    def usable(self) -> Mask:
        return np.asarray(np.isfinite(self._table).all(axis=1))

    @property
    def placed(self) -> Mask:
        return np.asarray(np.isfinite(self.v).all(axis=1))

    @property
    def is_stepped(self) -> bool:
        """Whether the outputs take only a few values, as with pass or fail."""
        table = self._table[self.usable]
        return len(np.unique(table, axis=0)) <= min(FEW_VALUES, len(table) / RUNS_PER_VALUE)

    def is_own(self, space: SampleSpace) -> Mask:
        """Whether a run had this case's parameters."""
        same = [column == space.case.parameters[name] for name, column in self.parameters.items()]
        return np.all([np.ones(len(self.x), bool), *same], axis=0)


def known_to(space: SampleSpace) -> Known | None:
    case, runs = space.case, space.problem.known_runs()
    if runs is None:
        return None
    varied = {name: column for name, column in runs.parameters.items() if (column != case.parameters[name]).any()}
    inputs = np.column_stack([runs.x[:, space.costly], *varied.values()])
    lots = _lots(inputs)
    rows, outputs = _considered(space, runs, varied, lots), runs.outputs
    x = np.where(space.costly, runs.x[rows], space.median if outputs else _scattered(space, lots[rows]))
    return Known(
        x,
        space.v_of(x),
        {name: column[rows] for name, column in varied.items()},
        {name: each[rows] for name, each in outputs.items()} if outputs else None,
        space.problem.values_of_runs(x, rows),
    )


def _lots(inputs: Matrix) -> Vector:
    """A number between 0 and 1 for each row, as if drawn at random, but fixed by the row itself."""
    odd = 2 * np.random.default_rng(0).integers(2**62, size=inputs.shape[1] + 1, dtype=np.uint64) + 1
    mixed = np.ascontiguousarray(inputs + 0.0).view(np.uint64)
    mixed = (mixed ^ (mixed >> 32)) @ odd[1:]
    return ((mixed ^ (mixed >> 29)) * odd[0] >> 11) / 2.0**53


def _scattered(space: SampleSpace, lots: Vector) -> Matrix:
    shares = np.outer(lots, 1e6 * (1 + np.random.default_rng(0).random(space.size))) % 1
    return space.x_of(OUTSIDE_REACH * (2 * shares - 1))


def _considered(space: SampleSpace, runs: Runs, varied: dict[str, Vector], lots: Vector) -> Vector:
    """Of too many: those that tell most, and then any."""
    order = np.argsort(lots, kind="stable")
    if len(order) <= MOST_CONSIDERED:
        return order
    chosen = np.zeros(len(order), bool)
    for key in _rankings(space, runs, varied):
        chosen[np.argsort(key[order], kind="stable")[: MOST_CONSIDERED // 4]] = True
    chosen[np.flatnonzero(~chosen)[: MOST_CONSIDERED - chosen.sum()]] = True
    return order[chosen]


def _rankings(space: SampleSpace, runs: Runs, varied: dict[str, Vector]) -> list[Vector]:
    """The least comes first: runs near the case's parameters, near the limit state, and on its rarer side."""
    case, count = space.case, len(runs.x)
    apart = (np.abs(each - case.parameters[name]) / (np.ptp(each) or 1.0) for name, each in varied.items())
    own_first = sum(apart, np.zeros(count))
    if runs.outputs is None:  # g would mean reading every run, so the latest stand in
        return [own_first, -np.arange(count)]
    heights = space.event_g(space.problem.values_from(np.where(space.costly, runs.x, space.median), runs.outputs))
    fails = (heights <= 0) | runs.collapsed
    return [own_first, np.abs(heights), fails == (fails.mean() > 0.5)]


def worth_learning(coordinates: Matrix, heights: Vector, apart: float = 0.0) -> Vector:
    """The rows to fit to, each as far as can be from those before it. Every other one is near the limit state."""
    if len(heights) <= MOST_LEARNT and not apart:
        return np.arange(len(heights))
    is_near, norms = np.abs(heights) <= np.median(np.abs(heights)), (coordinates**2).sum(axis=1)
    gaps, chosen = np.full(len(heights), np.inf), list[int]()
    while len(chosen) < MOST_LEARNT and gaps.max() > apart**2:
        near = np.where(is_near, gaps, 0.0)
        chosen.append(row := int((near if len(chosen) % 2 and near.max() > apart**2 else gaps).argmax()))
        gaps = np.minimum(gaps, norms + norms[row] - 2 * coordinates @ coordinates[row])
        gaps[row] = 0.0
    return np.array(chosen)
