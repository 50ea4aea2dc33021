"""The runs that a design's local models rest on, and the inputs that those models have."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.methods.design import regression
from reliability_dask.methods.design.regression import LocalModel
from reliability_dask.methods.design.sizes import Sizes
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain

if TYPE_CHECKING:
    from reliability_dask.methods.design.modes import FollowedMode

WHOLE = -1  # in place of a piece: g itself. In place of a limit state: the greatest g, as a parallel system has it.
Column: TypeAlias = tuple[int, int]  # a limit state, and a piece of it

WIDEST_SPREAD = 0.45  # std/|x| beyond which a variable that can change sign is not raised to powers
FEWEST_FITTED, STENCILS_FITTED = 130, 3  # the runs of one fit, whose time grows with the cube of their number
KEY_STEP = 1e-4  # in units of size, for the difference of a transform
MOST_WIDENING = 1e3  # of a standard deviation: a difference over a fiftieth of one must still show a slope
FITS_KEPT = 4  # the log holds as many runs as this many fits, beside the latest batch


class Inputs:
    """w: the variables that can move g, then the sizes that reach it directly. No distribution enters a local model."""

    def __init__(self, sizes: Sizes) -> None:
        case, self.sizes = sizes.case, sizes
        read = case.model_inputs | case.outside_inputs
        self.variables = np.flatnonzero([variable.name in read for variable in case.variables])
        self.axes = np.flatnonzero(sizes.direct & sizes.free)
        self.count = len(self.variables) + len(self.axes)
        self.is_size = np.arange(self.count) >= len(self.variables)

    @cached_property
    def costly(self) -> Mask:
        """Those whose change takes a run."""
        case = self.sizes.case
        names = [*(case.variables[i].name for i in self.variables), *(self.sizes.names[i] for i in self.axes)]
        return np.array([name in case.model_inputs or name in case.field_keys for name in names])

    def of(self, x: Matrix, design: Matrix) -> Matrix:
        own = np.broadcast_to(design[..., self.axes], (*x.shape[:-1], len(self.axes)))
        return np.concatenate([x[..., self.variables], own], axis=-1)

    def at(self, u: Matrix, design: Vector) -> Matrix:
        return self.of(self.sizes.transform(design).u_to_x(u), design)

    def jacobian(self, u: Vector, design: Vector) -> Matrix:
        """Of the variables in w, by u."""
        return self.sizes.transform(design).jacobian(u)[self.variables]

    def scale(self, u: Vector, design: Vector) -> Vector:
        """The change of each input for one standard deviation, or one unit of size."""
        spreads = np.linalg.norm(self.jacobian(u, design), axis=1)
        least = 1e-9 * np.abs(self.at(u, design)[~self.is_size]) + np.finfo(float).tiny ** 0.25  # at a range's end
        return np.r_[np.fmax(spreads, least), self.sizes.scale(design)[self.axes]]

    def by_sizes(self, u: Matrix, design: Vector) -> Matrix:
        """The slopes of w by each size, on a last axis, with u held."""
        sizes, w = self.sizes, self.at(u, design)
        slopes = np.zeros((*w.shape, sizes.count))
        for axis in np.flatnonzero(sizes.moves_x & sizes.free):
            moved = sizes.stepped(design, axis, KEY_STEP)
            slopes[..., axis] = (self.at(u, moved) - w) / (moved[axis] - design[axis])
        slopes[..., np.flatnonzero(self.is_size), self.axes] = 1.0
        return slopes

    def model_scale(self, u: Vector, design: Vector) -> Vector:
        """As `scale`, but a variable whose distribution is sized moves with its size too, which may be far more."""
        scale = self.scale(u, design)
        by_sizes = np.linalg.norm(self.by_sizes(u, design) * self.sizes.scale(design), axis=1) * ~self.is_size
        return np.fmin(np.hypot(scale, by_sizes), MOST_WIDENING * scale)

    def signed(self, w: Vector, scale: Vector, design: Vector) -> Mask:
        """Those that keep their sign around w."""
        transform = self.sizes.transform(design)
        lower = transform.base.lower[self.variables] if transform.separable else np.full(len(self.variables), -np.inf)
        return (scale < WIDEST_SPREAD * np.abs(w)) | ((np.r_[lower, self.sizes.low[self.axes]] >= 0) & (w > 0))


@plain
class RunLog:
    """A row a run, and a column for each piece that is followed: there may be thousands of others."""

    w: Matrix
    stencil: Vector  # the number of the stencil that it belongs to, or −1
    governing: Matrix  # for each limit state, the piece that was least
    columns: tuple[Column, ...]
    g: Matrix


def empty_log(inputs: Inputs) -> RunLog:
    governing = np.empty((0, len(inputs.sizes.case.limit_states)), int)
    return RunLog(np.empty((0, inputs.count)), np.empty(0, int), governing, (), np.empty((0, 0)))


def pieces_of(values: Values, limit_state: int) -> Matrix | None:
    """Columns whose least is g, where the limit state shows them."""
    found = None if limit_state == WHOLE else values.pieces(limit_state)
    return found.values if found is not None and found.kind == "min" else None


def column_of(values: Values, column: Column) -> Vector:
    limit_state, piece = column
    if piece == WHOLE:
        return values.g.max(axis=1) if limit_state == WHOLE else values.g[:, limit_state]
    pieces = pieces_of(values, limit_state)
    return pieces[:, piece] if pieces is not None and piece < pieces.shape[1] else np.full(len(values.g), np.nan)


def columns_of(modes: Iterable["FollowedMode"]) -> tuple[Column, ...]:
    return tuple(dict.fromkeys(mode.column for mode in modes))


def stencils_of(modes: Iterable["FollowedMode"]) -> list[int]:
    return [number for mode in modes for number in (*(mode.stencils or ()), *mode.floors)]


def extended(
    log: RunLog, w: Matrix, values: Values, stencil: Vector, columns: tuple[Column, ...], needed: list[int]
) -> RunLog:
    """With a batch's runs, and with these columns. A new column has no value in the earlier runs.

    The stencils that are `needed` stay however old they are.
    """
    earlier = dict(zip(log.columns, log.g.T, strict=True))
    g = np.full((len(log.w) + len(w), len(columns)), np.nan)
    for i, column in enumerate(columns):
        g[: len(log.w), i], g[len(log.w) :, i] = earlier.get(column, np.nan), column_of(values, column)
    governing = np.full(values.g.shape, WHOLE)
    for limit_state in range(values.g.shape[1]):
        if (pieces := pieces_of(values, limit_state)) is not None:
            governing[:, limit_state] = np.nan_to_num(pieces, nan=np.inf).argmin(axis=1)
    whole = RunLog(
        np.vstack([log.w, w]), np.r_[log.stencil, stencil], np.vstack([log.governing, governing]), columns, g
    )
    return _thinned(whole, len(w), needed)


def _thinned(log: RunLog, latest: int, needed: list[int]) -> RunLog:
    """Without failed and repeated runs, nor the oldest. Stencils stay longest: only they vary the sizes."""
    answered = np.flatnonzero(np.isfinite(log.g).any(axis=1) & np.isfinite(log.w).all(axis=1))
    by_worth = answered[np.lexsort((-answered, (log.stencil[answered] < 0) & (answered < len(log.w) - latest)))]
    distinct = list({log.w[row].tobytes(): row for row in by_worth[::-1]}.values())
    kept = by_worth[np.isin(by_worth, distinct)]
    room = latest + FITS_KEPT * _fitted_runs(log.w.shape[1]) + _own(log)
    kept = np.sort(kept[(np.arange(len(kept)) < room) | np.isin(log.stencil[kept], needed)])
    return replace(log, w=log.w[kept], stencil=log.stencil[kept], governing=log.governing[kept], g=log.g[kept])


def of_stencils(log: RunLog, numbers: Sequence[int] | None = None, centres: Sequence[int] = ()) -> RunLog:
    """The runs of these, or of any, with the centres of some more."""
    is_centre = np.isin(log.stencil, centres) & (np.diff(log.stencil, prepend=-1) != 0)
    kept = is_centre | (log.stencil >= 0 if numbers is None else np.isin(log.stencil, numbers))
    return replace(log, w=log.w[kept], stencil=log.stencil[kept], governing=log.governing[kept], g=log.g[kept])


def _own(log: RunLog) -> int:
    """Room for each column to have stencils of its own."""
    return len(log.columns) * STENCILS_FITTED * (log.w.shape[1] + 1)


def _fitted_runs(inputs: int) -> int:
    return max(FEWEST_FITTED, STENCILS_FITTED * (inputs + 1))


def local_model(
    inputs: Inputs, log: RunLog, column: Column, u: Vector, design: Vector, *, linear: bool = False
) -> LocalModel | None:
    """From the runs nearest to this point, or the nearest stencil alone. None unless they give every slope."""
    if column not in log.columns:
        return None
    g, here, scale = log.g[:, log.columns.index(column)], inputs.at(u, design), inputs.model_scale(u, design)
    rows = np.flatnonzero(np.isfinite(g))
    if not len(rows) or not np.isfinite(here).all():
        return None
    distances = np.linalg.norm((log.w[rows] - here) / scale, axis=1)
    rows = rows[distances.argsort(kind="stable")]
    stencils = log.stencil[rows]
    is_whole = (stencils >= 0) & (np.bincount(stencils + 1)[stencils + 1] > 1)
    in_nearest = is_whole & (stencils == stencils[is_whole.argmax()])
    if linear:
        rows = np.sort(rows[in_nearest])[: inputs.count + 1]
    else:
        rows = rows[in_nearest | (np.arange(len(rows)) < _fitted_runs(inputs.count))]
    if not len(rows):
        return None
    w = log.w[rows]
    own = inputs.scale(u, design)
    is_sized = inputs.is_size | (scale > 2 * own)  # a size moves it more than chance does
    signed = inputs.signed(here, own, design) & (w * here > 0).all(axis=0)
    scale = np.where(signed, scale * w[0] / np.where(signed, here, 1.0), scale)
    return regression.fit(w, g[rows], scale, signed, is_sized)


def governing_column(inputs: Inputs, log: RunLog, limit_state: int, u: Vector, design: Vector) -> Column:
    """The piece that was least in the run nearest to this point."""
    if limit_state == WHOLE or not len(log.w):
        return limit_state, WHOLE
    distances = np.linalg.norm((log.w - inputs.at(u, design)) / inputs.scale(u, design), axis=1)
    return limit_state, int(log.governing[distances.argmin(), limit_state])
