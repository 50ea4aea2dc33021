"""The coordinates in which a model of g may be nearly straight: x, log x, z, or a fitted power of each x."""

from collections.abc import Iterator, Sequence

import numpy as np

from reliability_dask.numerics.differences.space import Space
from reliability_dask.numerics.differences.stencil import Stencil, differences
from reliability_dask.numerics.quadratic.quadratic import Coordinates
from reliability_dask.records.arrays import Vector

WIDEST_SPREAD = 0.45  # std/|x| beyond which a variable that can change sign is not taken in logarithms
HIGHEST_POWER = 6.0  # no formula of mechanics has a higher one
ROUNDED_POWER = 0.015  # formulas have whole powers, and differences miss them by this much
NEGLIGIBLE = 0.05  # of a power's difference from 1, and of |x| beside its scatter
SAME = 1e-9


def candidates(space: Space, centre: Stencil, others: Sequence[Stencil]) -> Iterator[Coordinates]:
    """The simplest first, and none twice."""
    marginals, z, x = space.marginals, centre.z[0], centre.x[0]
    scale = marginals.dx_dz(z)
    in_z = Coordinates(z, x, scale, None)
    if not (np.isfinite(scale) & (scale > SAME * np.abs(x))).all():  # at the very end of a range
        yield in_z
        return
    bends = marginals.d2x_dz2(z) / scale
    logs = (scale < WIDEST_SPREAD * np.abs(x)) | ((marginals.lower >= 0) & (x > 0))
    z_is_x, z_is_log = (np.abs(bends - bend).max() < SAME for bend in (0.0, np.where(logs, scale / x, 0.0)))
    yield in_z if z_is_x else Coordinates(z, x, scale, np.ones(len(z)))
    if logs.any():
        yield in_z if z_is_log else Coordinates(z, x, scale, np.where(logs, 0.0, 1.0))
    if not (z_is_x or z_is_log):
        yield in_z
    if (powers := _own_powers(centre, others, scale)) is not None:
        yield Coordinates(z, x, scale, powers)


def _own_powers(centre: Stencil, others: Sequence[Stencil], scale: Vector) -> Vector | None:
    """The power of each variable that takes away its own curvature, which is exact for a sum of powers."""
    x = centre.x[0]
    slopes, curvatures, _ = differences(centre.rises, centre.x[1:] - x)
    powers = 1 + x * curvatures / slopes
    if is_inferred := bool(np.isnan(curvatures).all() and others):
        other = others[0]
        growth = differences(other.rises, other.x[1:] - other.x[0])[0] / slopes
        powers = 1 + np.log(np.abs(growth)) / np.log(np.abs(other.x[:2].mean(axis=0) / centre.x[:2].mean(axis=0)))
        powers = np.where(np.isclose(growth, 1.0), 1.0, powers)
    is_whole = (np.abs(powers - np.rint(powers)) < ROUNDED_POWER) & (np.abs(x) > NEGLIGIBLE * scale)
    if is_inferred and not is_whole.all():  # any powers would fit one gradient
        return None
    powers = np.where(is_whole, np.rint(powers), powers)
    is_usable = (scale < np.abs(x)) | (is_whole & (powers > 1))
    fitted = is_usable & (np.abs(powers) <= HIGHEST_POWER) & (np.abs(powers - 1) > NEGLIGIBLE)
    return np.where(fitted, powers, 1.0) if fitted.any() else None
