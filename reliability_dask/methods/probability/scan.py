"""Each variable alone, out to both its tails, in search of a jump or a narrow dip in g.

A rare branch of a model, or a resonance, is all but invisible to random points among many variables, and no smooth
surrogate describes it. Along its own variable it shows as an interval over which g falls much faster than on either
side. Such an interval is split until the fall proves to be smooth, or sharp. A sharp fall that stays at one value of
its variable, whatever the others, is a jump that the surrogate can be told of.
"""

import math
from collections.abc import Iterator

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.methods.probability.budget import Budget
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Mask, Matrix, Vector

FIRST_REACH = 4.5  # in u, before anything is known of β
WIDEST, NARROWEST = 2.5, 0.15  # in u: the intervals on a tail that leads toward failure, and those that are not split
STEEP = 4.0  # times the slope on either side. A parabola has at most 3, and the flank of a pole at least 5.
GATHERED_SPEED = 2.0  # times an earlier slope
KEPT_SPEED = 0.75  # of the slope before it, over a narrow interval. This lets a kink pass.
LARGE_FALL = 0.1  # of g at the median. A wide interval needs less, since it shows less of a narrow dip.
STRAIGHT = 1e-5  # of the change of g along a line
CUTS, PAIRS = 8, 4  # a sharp fall is twice cut into so many, and then tried at so many values of the other variables
ALONG = 0.85  # the cosine within which an old run stands for a tail


class Scan:
    """A place is a row of two numbers: the line, and the signed distance t along it."""

    def __init__(self, space: SampleSpace, budget: Budget, variables: Mask) -> None:
        self._space, self._budget = space, budget
        self._columns = np.flatnonzero(variables)
        self.jumps: dict[int, float] = {}  # by column of x: the value at which g jumps
        self._falls: dict[int, Vector] = {}  # kept, since a closer look makes any fall but a jump seem smooth
        self.axes = space.axes(variables)
        self._places = np.empty((0, 2))  # the first is the median
        self._g = np.empty(0)  # the event's, over that at the median: at most zero beyond the limit state
        self._scales: Vector = np.ones(1)
        self.median_is_safe = True

    def points(self, places: Matrix) -> Matrix:
        return self.axes[places[:, 0].astype(int)] * places[:, 1:]

    def run(self, places: Matrix) -> Asking[None]:
        if not len(places):
            return
        values = yield from self._budget.spend(self._space.x_of(self.points(places)))
        if not len(self._g):
            self._scales = np.where(np.abs(values.g[0]) > 0, np.abs(values.g[0]), 1.0)
            self.median_is_safe = not self._space.event_g(values)[0] <= 0
        g = self._space.event_g(values, self._scales)
        self._places, self._g = np.vstack([self._places, places]), np.r_[self._g, g if self.median_is_safe else -g]

    def wanted(self, depth: float, pieces: int = 1, old_runs: Matrix | None = None) -> Matrix:
        """The next places, for modes that begin within `depth`. A new tail is cut into `pieces`, as is an interval."""
        reach = FIRST_REACH if depth <= FIRST_REACH else depth + 0.5
        places = [] if len(self._g) else [np.zeros((1, 2))]
        for (line, t, g), is_known in zip(self._lines(), self._known_tails(old_runs, depth), strict=True):
            new = []
            for k in () if self._is_straight(line, t, g) else _to_split(t, g, depth):
                cuts = max(pieces, 3 if t[k + 1] - t[k] < WIDEST / 2 else 2)
                new.append(np.linspace(t[k], t[k + 1], cuts + 1)[1:-1])
            for end, sign in ((0, -1), (-1, 1)):
                if not (is_known[end] or sign * t[end] >= depth or (t[end] and not g[end] > 0)):
                    new.append(np.linspace(t[end], sign * reach, pieces + 1)[1:])
            places += [np.column_stack([np.full(len(each), line), each]) for each in new]
        return np.vstack(places) if len(places) > (not len(self._g)) else np.empty((0, 2))

    def _is_straight(self, line: int, t: Vector, g: Vector) -> bool:
        """Whether g is linear in the variable at both ends and the median, which the flank of a dip would spoil."""
        if not (self._space.case.has_model and t[0] < 0 < t[-1] and np.isfinite(g).all()):
            return False
        x = self._space.x_of(np.outer(t, self.axes[line]))[:, self._columns[line]]
        return bool(np.abs(np.interp(x, x[[0, -1]], g[[0, -1]]) - g).max() <= STRAIGHT * np.ptp(g))

    def _known_tails(self, runs: Matrix | None, depth: float) -> np.ndarray:
        """A row a line: whether a run lies far enough out on its lower and on its upper tail."""
        if runs is None:
            return np.zeros((len(self.axes), 2), bool)
        along, least = runs @ self.axes.T, np.maximum(depth, ALONG * lengths(runs * self.axes.any(axis=0)))[:, None]
        return np.column_stack([(-along >= least).any(axis=0), (along >= least).any(axis=0)])

    def _lines(self) -> Iterator[tuple[int, Vector, Vector]]:
        lines, t = self._places.T
        for line in range(len(self.axes)):
            rows = np.flatnonzero((lines == line) | (t == 0))
            rows = rows[np.argsort(t[rows])]
            yield (line, t[rows], self._g[rows]) if len(rows) else (line, np.zeros(1), np.ones(1))

    def is_closing_in(self, depth: float) -> bool:
        """Whether a fall has stayed steep through two splits, and is still to be split."""
        widths = np.concatenate([np.diff(t)[_steep(t, g, depth)] for _, t, g in self._lines()])
        return bool(((widths > NARROWEST) & (widths < WIDEST / 2)).any())

    def first_failures(self) -> Matrix:
        """The nearest point beyond the limit state on each tail that has one."""
        places = self._places[self._g <= 0]
        places = places[np.argsort(np.abs(places[:, 1]), kind="stable")]
        return self.points(places[np.unique(2 * places[:, 0] + (places[:, 1] > 0), return_index=True)[1]])

    def sharp_falls(self, depth: float) -> dict[int, Vector]:
        """By column of x: where failure would begin, from the foot of its fall, if the others act as at the median.

        A dip is taken to reach the limit state, since its bottom is not known and may be far deeper off this line.
        """
        for line, t, g in self._lines():
            sharp = np.flatnonzero((_steep(t, g, depth) | _about_a_dip(t, g, depth)) & (np.diff(t) <= NARROWEST))
            if len(sharp):
                feet = sharp + (g[sharp + 1] < g[sharp])
                others = (self._places[:, 0] != line) & np.isfinite(self._g)
                gradient = np.linalg.lstsq(self.points(self._places[others]), self._g[others] - 1)[0]
                gradient -= self.axes[line] * (self.axes[line] @ gradient)
                is_dip = [(g[t * t[k] > t[k] ** 2] > (1 + g[k]) / 2).any() for k in feet]
                steps = np.outer(np.where(is_dip, 0.0, g[feet].clip(min=0)), gradient / (gradient @ gradient or 1.0))
                points = np.outer(t[feet], self.axes[line]) - steps
                self._falls[int(self._columns[line])] = points[lengths(points).argmin()]
        return self._falls

    def confirm_jump(self, column: int, depth: float) -> Asking[bool]:
        """Whether this variable's sharp fall is a jump at one value of it. If so, that value is added to `jumps`."""
        space, line = self._space, self._columns.tolist().index(column)
        _, t, g = list(self._lines())[line]
        sharp = np.flatnonzero(_steep(t, g, depth) & (np.diff(t) <= NARROWEST))
        if len(sharp) != 1 or self._budget.left < 2 * (CUTS + PAIRS):
            return False
        ends, fall = t[sharp[0] : sharp[0] + 2], g[sharp[0] + 1] - g[sharp[0]]
        for _ in range(2):
            cuts = np.linspace(ends[0], ends[1], CUTS + 1)[1:-1]
            yield from self.run(np.column_stack([np.full(CUTS - 1, line), cuts]))
            _, t, g = list(self._lines())[line]
            k = np.argmax(np.nan_to_num(np.diff(g) / fall) * (t[:-1] >= ends[0]) * (t[1:] <= ends[1]))
            ends = t[k : k + 2]
        sides = space.x_of(np.outer(ends, self.axes[line]))[:, column]
        x = np.repeat(space.x_of(2 * space.rng(column).standard_normal((PAIRS, space.size))), 2, axis=0)
        x[:, column] = np.tile(sides, PAIRS)
        g = space.event_g((yield from self._budget.spend(x)), self._scales) * (1 if self.median_is_safe else -1)
        with np.errstate(invalid="ignore"):  # most must show it: at some values of the others a branch may do no harm
            if is_jump := ((g[1::2] - g[::2]) / fall > 1 / STEEP).sum() >= PAIRS - 1:
                self.jumps[column] = float(sides.mean())
        return bool(is_jump)


@np.errstate(invalid="ignore")
def _steep(t: Vector, g: Vector, depth: float) -> Mask:
    """For each interval: whether g falls far over it, to below the median's, and much faster than on either side."""
    widths, changes = np.diff(t), np.diff(np.where(np.isfinite(g), g, np.nan))
    slopes, ways = np.concatenate([[0.0], changes / widths, [0.0]]), np.sign(changes)
    beside = np.fmax(ways * slopes[:-2], ways * slopes[2:])
    falls = np.minimum(np.abs(changes), 1 - np.minimum(g[:-1], g[1:]))
    is_large = falls > LARGE_FALL * np.minimum(1.0, NARROWEST / widths)
    matters = (np.maximum(g[:-1], g[1:]) > 0) & (np.minimum(np.abs(t[:-1]), np.abs(t[1:])) < depth)
    return is_large & matters & (ways * slopes[1:-1] > STEEP * beside)


@np.errstate(invalid="ignore", divide="ignore")
def _about_a_dip(t: Vector, g: Vector, depth: float) -> Mask:
    """For each interval: whether it is one of two between which a fall, having gathered speed, fails to keep it.

    So it is where a resonance lies in either, however little of it shows at their ends.
    """
    found = np.zeros(len(t) - 1, bool)
    for way in (1, -1) if len(found) > 1 else ():  # outward
        own_t, own_g = way * t[::way], np.where(np.isfinite(g), g, np.nan)[::way]
        widths = np.diff(own_t)
        slopes = np.r_[np.nan, np.nan, -np.diff(own_g) / widths]
        before, here, after = np.fmin(np.abs(slopes[:-3]), np.abs(slopes[1:-2])), slopes[2:-1], slopes[3:]
        is_large = 1 - own_g[1:-1] > LARGE_FALL * np.minimum(1.0, NARROWEST / np.maximum(widths[:-1], widths[1:]))
        matters = (own_t[:-2] >= 0) & (own_t[:-2] < depth) & (own_g[1:-1] > 0) & ~_steep(t, g, depth)[::way][:-1]
        gain = here / before / GATHERED_SPEED  # over a wide interval, a smooth fall goes on gaining as much
        slows = after < here * np.where(widths[1:] > WIDEST / 2, np.minimum(gain, STEEP), KEPT_SPEED)
        # A cusp at the median is steepest there, and has gathered nothing.
        has_gathered = (gain > 1) & np.where(own_t[:-2] > 0, here > KEPT_SPEED * slopes[1:-2], widths[:-1] > WIDEST / 2)
        pairs = is_large & matters & has_gathered & slows
        found |= (np.r_[pairs, False] | np.r_[False, pairs])[::way]
    return found


def _to_split(t: Vector, g: Vector, depth: float) -> Vector:
    if len(t) < 2:
        return np.empty(0, int)
    split = _steep(t, g, depth)
    dips = np.flatnonzero((g[1:-1] < np.minimum(g[:-2], g[2:])) & (split[:-1] | split[1:]))
    split[dips] = split[dips + 1] = True  # the bottom may lie on either side
    split |= _about_a_dip(t, g, depth)
    inner, outer = (np.arange(len(t) - 1) + side for side in (t[1:] <= 0, t[1:] > 0))
    is_open = (g[inner] > 0) & (np.abs(t[inner]) < depth)
    is_wide = (np.diff(t) > WIDEST) & (g[outer] > 0) & (g[outer] < 1 + LARGE_FALL / 2)
    hides_edge = np.isnan(g[outer]) & (np.diff(t) > math.sqrt(WIDEST * NARROWEST))  # of a region of crashes
    return np.flatnonzero((split & (np.diff(t) > NARROWEST)) | (is_open & (is_wide | hides_edge)))
