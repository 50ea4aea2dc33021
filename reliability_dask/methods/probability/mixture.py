"""The known densities that samples are drawn from: mixtures of normal clouds."""

from collections.abc import Sequence

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain


@plain
class Cloud:
    """A normal density whose standard deviation is `scale`, except along a few orthonormal axes."""

    centre: Vector
    scale: float = 1.0
    axes: Matrix | None = None  # a row an axis
    axis_scales: Vector | None = None

    def placed(self, normal: Matrix) -> Matrix:
        points = self.centre + self.scale * normal
        if self.axes is not None and self.axis_scales is not None:
            points += (normal @ self.axes.T * (self.axis_scales - self.scale)) @ self.axes
        return points


@plain
class Density:
    clouds: tuple[Cloud, ...]
    shares: Vector

    def draw(self, count: int, rng: np.random.Generator) -> Matrix:
        """Each cloud gets its share of the points to within one."""
        ends = np.floor(np.cumsum(self.shares) * count + rng.random()).astype(int).clip(max=count)
        ends[-1] = count
        normal = np.split(rng.standard_normal((count, len(self.clouds[0].centre))), ends[:-1])
        return np.vstack([cloud.placed(own) for cloud, own in zip(self.clouds, normal, strict=True)])

    def weights(self, v: Matrix) -> Vector:
        """The standard normal density over this one."""
        logs = self.log_ratios(v)
        largest = logs.max(axis=0)
        with np.errstate(over="ignore"):
            return np.exp(-largest) / np.exp(logs - largest).sum(axis=0)

    def log_ratios(self, v: Matrix) -> Matrix:
        """A row a cloud: its share times its density, over the standard normal density."""
        centres = np.array([cloud.centre for cloud in self.clouds])
        scales = np.array([[cloud.scale] for cloud in self.clouds])
        squares = np.einsum("ij,ij->i", v, v)
        apart = (squares - 2 * centres @ v.T + (centres**2).sum(axis=1)[:, None]) / scales**2
        logs = np.log(self.shares)[:, None] - v.shape[1] * np.log(scales) + (squares - apart) / 2
        for row, cloud in zip(logs, self.clouds, strict=True):
            if cloud.axes is not None and cloud.axis_scales is not None:
                along = cloud.axes @ v.T - (cloud.axes @ cloud.centre)[:, None]
                row -= (cloud.axis_scales**-2 - cloud.scale**-2) @ along**2 / 2
                row -= np.log(cloud.axis_scales / cloud.scale).sum()
        return logs


def around(centres: Matrix, shares: Vector) -> Density | None:
    return blend(
        [(share, Density((Cloud(centre),), np.ones(1))) for centre, share in zip(centres, shares, strict=True)]
    )


def centred(size: int, scales: Sequence[float]) -> Density:
    """Equal shares about the origin. A scale of 1 bounds every weight; larger ones reach far failure regions."""
    return Density(
        tuple(Cloud(np.zeros(size), float(scale)) for scale in scales), np.full(len(scales), 1 / len(scales))
    )


def blend(parts: Sequence[tuple[float, Density | None]]) -> Density | None:
    """The shares of absent parts go to the others. None if all are absent."""
    present = [(share, part) for share, part in parts if part is not None and share > 0]
    if not present:
        return None
    shares = np.maximum(np.concatenate([share * part.shares for share, part in present]), np.finfo(float).tiny)
    return Density(tuple(cloud for _, part in present for cloud in part.clouds), shares / shares.sum())


def defended(parts: Sequence[tuple[float, Density | None]], share: float, defence: Density) -> Density:
    """`share` of it takes none of the parts' word for where the event lies."""
    return blend([(1 - share, blend(parts)), (share, defence)]) or defence
