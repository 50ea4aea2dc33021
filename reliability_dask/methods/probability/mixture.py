"""Proposal densities: mixtures of normal components, in standard normal space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Normal:
    """A component. Its standard deviation is `scale`, except along a few orthonormal axes."""

    centre: Vector
    scale: float = 1.0
    axes: Matrix | None = None  # a row an axis
    axis_scales: Vector | None = None

    def placed(self, normal: Matrix) -> Matrix:
        points = self.centre + self.scale * normal
        if self.axes is not None and self.axis_scales is not None:
            points += (normal @ self.axes.T * (self.axis_scales - self.scale)) @ self.axes
        return points


@dataclass(frozen=True, eq=False)
class Mixture:
    components: tuple[Normal, ...]
    shares: Vector

    @cached_property
    def centres(self) -> Matrix:
        return np.array([each.centre for each in self.components])

    def draw(self, count: int, rng: np.random.Generator) -> Matrix:
        """Each component gets its share of the points to within one."""
        ends = np.floor(np.cumsum(self.shares[:-1]) * count + rng.random()).astype(int).tolist()
        v = rng.standard_normal((count, len(self.components[0].centre)))
        for component, first, end in zip(self.components, [0, *ends], [*ends, count], strict=True):
            v[first:end] = component.placed(v[first:end])
        return v

    def weights(self, v: Matrix) -> Vector:
        """The standard normal density φ over this one."""
        logs = self.log_ratios(v)
        largest = logs.max(axis=0)
        with np.errstate(over="ignore"):
            logs -= largest
            return np.exp(-largest) / np.exp(logs, out=logs).sum(axis=0)

    def log_ratios(self, v: Matrix) -> Matrix:
        """A row a component: its share times its density, over φ."""
        centres, precisions = self.centres, np.array([[each.scale**-2] for each in self.components])
        logs = (precisions * centres) @ v.T + (1 - precisions) / 2 * np.einsum("ij,ij->i", v, v)
        constants = v.shape[1] * np.log(precisions) - precisions * (centres**2).sum(axis=1, keepdims=True)
        logs += np.log(self.shares)[:, None] + constants / 2
        for row, each in zip(logs, self.components, strict=True):
            if each.axes is not None and each.axis_scales is not None:
                along = each.axes @ v.T - (each.axes @ each.centre)[:, None]
                row -= (each.axis_scales**-2 - each.scale**-2) @ along**2 / 2
                row -= np.log(each.axis_scales / each.scale).sum()
        return logs


def around(centres: Matrix, shares: Vector) -> Mixture | None:
    """Unit components. None without a centre."""
    return blend([(1.0, Mixture(tuple(map(Normal, centres)), shares))]) if len(centres) else None


def centred(size: int, scales: Sequence[float]) -> Mixture:
    """Equal shares about the origin. A scale of 1 bounds every weight; larger ones reach far failure regions."""
    return Mixture(tuple(Normal(np.zeros(size), scale) for scale in scales), np.full(len(scales), 1 / len(scales)))


def blend(parts: Sequence[tuple[float, Mixture | None]]) -> Mixture | None:
    """The shares of absent parts go to the others. None if all are absent."""
    present = [(share, part) for share, part in parts if part is not None and share > 0]
    if not present:
        return None
    shares = np.maximum(np.concatenate([share * part.shares for share, part in present]), np.finfo(float).tiny)
    return Mixture(tuple(each for _, part in present for each in part.components), shares / shares.sum())
