"""The few runs that show whether a model is fit for a search. They are a plain search's own first points."""

from dataclasses import dataclass

import numpy as np

from reliability_dask.core.problem import Problem
from reliability_dask.methods.form.iterates import step_of
from reliability_dask.methods.form.search.surface import SearchArchive, Surface
from reliability_dask.numerics.differences.noise import SURE, NoiseEstimate, line_from, measure
from reliability_dask.numerics.differences.space import space_of
from reliability_dask.numerics.differences.stencil import FORWARD
from reliability_dask.records.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class ProbePoints:
    x: Matrix  # the start, a step in each of `names`, and a short line for the noise
    names: tuple[str, ...]
    steps: Vector

    def slope_and_noise(self, g: Vector) -> tuple[float, float | None]:
        """The length of g's gradient in normal space, and the standard deviation of its noise."""
        rises = g[1 : 1 + len(self.names)] - g[0]
        return float(np.linalg.norm(np.nan_to_num(rises) / self.steps)), measure(g[0], g[1 + len(self.names) :])

    def raising(self, g: Vector, noise: float | None) -> list[str]:
        """The variables that raise g as they grow, by more than its noise."""
        rises = (g[1 : 1 + len(self.names)] - g[0]) * np.sign(self.steps)
        return [name for name, rise in zip(self.names, rises, strict=True) if rise > SURE * (noise or 0.0)]


def probe_points(problem: Problem) -> ProbePoints:
    joint, settings, u = problem.transform, problem.settings, problem.start
    space = space_of(joint.base, problem.used)
    surface = Surface(space, settings, None, SearchArchive.empty(NoiseEstimate.unknown(space.size)))
    stencil = surface.stencil_at(space.from_u(u), FORWARD, 0.0)
    line = space.x_of(space.z_of(space.v_of(line_from(stencil))))
    x, line = (joint.from_base(space.whole_x(rows)) for rows in (stencil.missing_x(), line))
    steps = stencil.steps
    if settings.search != "auto" and joint.base.independent:
        steps = np.full(space.size, step_of(settings))
        x = joint.u_to_x(u + np.vstack([np.zeros(joint.size), steps[0] * np.eye(joint.size)[space.columns]]))
    return ProbePoints(np.vstack([x, line]), tuple(joint.names[i] for i in space.columns), steps)
