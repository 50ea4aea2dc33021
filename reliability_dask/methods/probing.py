"""The few runs that show whether a model is fit for a search. They are that search's own first points."""

from dataclasses import dataclass

import numpy as np

from reliability_dask.methods import searches, textbook
from reliability_dask.methods.derivatives.noise import NoiseEstimate, line_from, measure
from reliability_dask.methods.derivatives.stencil import FORWARD
from reliability_dask.methods.multistart.state import physical, space_for, surface_of
from reliability_dask.methods.search.archive import SearchArchive
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.case import Case


@dataclass(frozen=True, eq=False)
class ProbePoints:
    x: Matrix  # the start, a step in each of `names`, and a short line for the noise
    names: tuple[str, ...]
    steps: Vector

    def slope_and_noise(self, g: Vector) -> tuple[float, float | None]:
        """The length of g's gradient in normal space, and the standard deviation of its noise."""
        rises = g[1 : 1 + len(self.names)] - g[0]
        return float(np.linalg.norm(np.nan_to_num(rises) / self.steps)), measure(g[0], g[1 + len(self.names) :])


def probe_points(case: Case) -> ProbePoints:
    problem = searches.problem_of(case)
    space, joint, u = space_for(problem), problem.joint, problem.start_u()
    surface = surface_of(problem, SearchArchive.empty(NoiseEstimate.unknown(space.size)))
    stencil = surface.stencil_at(space.from_u(u), FORWARD, 0.0)
    x, steps = physical(problem, stencil.missing_x()), stencil.steps
    if case.analysis.search != "auto" and joint.base.independent:
        steps = np.full(space.size, case.analysis.step or textbook.DEFAULT_STEP)
        x = joint.u_to_x(u + np.vstack([np.zeros(joint.size), steps[0] * np.eye(joint.size)[space.columns]]))
    line = physical(problem, space.x_of(space.z_of(space.v_of(line_from(stencil)))))
    return ProbePoints(np.vstack([x, line]), tuple(joint.names[i] for i in space.columns), steps)
