"""The runs of one step: a forward difference along every input at each place, and what else the width has room for."""

import math
from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.design.runs import Inputs
from reliability_dask.numerics.differences.noise import uneven
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain

USUAL_STEP, LONGEST_STEP = 0.02, 0.5  # in standard deviations; the usual one bears five printed digits
STEP_BY_NOISE = 5.0  # times the root of the noise in β, which balances its error against that of curvature
TANGENT_STEP = 0.05  # of a step: a row on the solver's tangent plane has no noise, and lacks the curvature
CLOSE_STEPS = 4.0  # how far a run that stands in for a mixed difference goes
SCATTER_BEYOND_QUADRATIC = 2  # no more scattered runs than this many times the terms of a quadratic


@plain
class DesignStencil:
    """Its first row is the centre, and the next ones step along each input in turn."""

    u: Vector
    design: Vector
    x: Matrix
    designs: Matrix  # a row a run


def step_for(given: float | None, noise: float) -> float:
    return given or float(np.clip(STEP_BY_NOISE * math.sqrt(noise), USUAL_STEP, LONGEST_STEP))


def stencils_at(
    inputs: Inputs, places: Sequence[Vector], design: Vector, step: float, spread: float, width: int, seed: int
) -> list[DesignStencil]:
    """Slots that would idle take the opposite steps, and then runs scattered `spread` away, which show curvature."""
    settings, has_gradients = inputs.sizes.case.analysis, inputs.sizes.case.has_gradients
    cost = int((inputs.costly & (inputs.is_size | (not has_gradients))).sum())
    needed = len(places) * (cost + 1)
    spare = (-needed % width if settings.speculate else 0) // len(places)
    is_central = not has_gradients and (settings.differences or ("central" if spare >= cost else None)) == "central"
    spare -= cost * is_central
    scattered = min(max(spare, 0), SCATTER_BEYOND_QUADRATIC * (inputs.count + 1) * (inputs.count + 2) // 2)
    mixed = inputs.count * (inputs.count - 1) // 2
    mixed *= mixed < scattered  # with room for a whole Hessian, that many stay close
    spreads = [CLOSE_STEPS * abs(step)] * mixed + [spread] * (scattered - mixed)
    random, stencils = np.random.default_rng(seed), []
    for u in places:
        parts = [_centre(inputs, u, design), _steps(inputs, u, design, step)]
        parts += [_steps(inputs, u, design, -step)] * is_central
        parts += [_scattered(inputs, u, design, each, random) for each in spreads]
        stencils.append(DesignStencil(u, design, np.vstack([x for x, _ in parts]), np.vstack([d for _, d in parts])))
    return stencils


def beside(inputs: Inputs, stencil: DesignStencil) -> Matrix | None:
    """The steps along the variables need no runs where the solver gives its gradients."""
    if not inputs.sizes.case.has_gradients:
        return None
    rows = np.arange(len(stencil.x))[:, None]
    return np.where((rows > 0) & (rows <= len(inputs.variables)), stencil.x[0], np.nan)


def single_run(inputs: Inputs, u: Vector, design: Vector) -> DesignStencil:
    return DesignStencil(u, design, *_centre(inputs, u, design))


def _centre(inputs: Inputs, u: Vector, design: Vector) -> tuple[Matrix, Matrix]:
    return inputs.sizes.transform(design).u_to_x(u)[None], design[None]


def _steps(inputs: Inputs, u: Vector, design: Vector, step: float) -> tuple[Matrix, Matrix]:
    """Each row differs from the centre in one input, so that one outside the model costs no run."""
    sizes, jacobian = inputs.sizes, inputs.jacobian(u, design)
    ways = jacobian / np.fmax(np.linalg.norm(jacobian, axis=1, keepdims=True), np.finfo(float).tiny)
    steps = step * uneven(inputs.count) * np.where(inputs.is_size | (not sizes.case.has_gradients), 1.0, TANGENT_STEP)
    moved = sizes.transform(design).u_to_x(
        u + steps[: len(ways), None] * ways
    )  # by way of u, which cannot leave a variable's range
    x, designs = (np.repeat(each, inputs.count, axis=0) for each in _centre(inputs, u, design))
    rows = np.arange(len(inputs.variables))
    x[rows, inputs.variables] = moved[rows, inputs.variables]
    for row, axis in enumerate(inputs.axes, len(rows)):
        designs[row] = sizes.stepped(design, axis, steps[row])
    return x, designs


def _scattered(
    inputs: Inputs, u: Vector, design: Vector, spread: float, random: np.random.Generator
) -> tuple[Matrix, Matrix]:
    sizes = inputs.sizes
    axes = np.flatnonzero(sizes.free)
    way = random.standard_normal(len(u) + len(axes))
    way *= spread * random.uniform(0.3, 1.0) / np.linalg.norm(way)
    moved = design
    for axis, step in zip(axes, way[len(u) :], strict=True):
        moved = sizes.stepped(moved, axis, step)
    return sizes.transform(moved).u_to_x(u + way[: len(u)])[None], moved[None]
