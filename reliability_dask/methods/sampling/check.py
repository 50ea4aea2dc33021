"""The course of a sampling check: a pilot, then importance sampling or line sampling until the cov is reached.

Batch sizes and random numbers depend on the seed and the values alone, and so the estimate does too.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from reliability_dask.methods import searches
from reliability_dask.methods.auto.space import Space, space_of, unit
from reliability_dask.methods.findings import Findings
from reliability_dask.methods.sampling import lines as line_sampling
from reliability_dask.methods.sampling import mixture as mixtures
from reliability_dask.methods.sampling.estimate import Tally, empty_tally, estimate
from reliability_dask.methods.sampling.lines import Lines
from reliability_dask.methods.sampling.mixture import Mixture
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.case import Case
from reliability_dask.records.plain import plain
from reliability_dask.records.sampling import SamplingSettings
from reliability_dask.records.steps import Ask, Batch, Done, Values

PILOT, SMALLEST_BATCH, FIRST_BATCH, LARGEST_BATCH = 192, 64, 256, 8192
FEWEST_LINES, VALUES_PER_LINE = 64, 2.5
LINE_BIAS = 0.004  # in the place of a root
HITS_KEPT = 200


@plain
class Sampling:
    of_failure: bool  # the event whose probability is estimated: the rarer one
    mixture: Mixture
    size: int  # of the batch of samples that is out
    tally: Tally
    hits: Matrix  # the heaviest samples of the event so far, to adapt the mixture to
    hit_weights: Vector
    stage: int = 0
    evaluations: int = 0
    crashed: int = 0
    pilot: Tally | None = None
    lines: Lines | None = None


@dataclass(frozen=True)
class _Scene:
    case: Case
    findings: Findings
    settings: SamplingSettings
    space: Space
    points: Matrix  # the design points, in v

    def rng(self, stage: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, stage])

    def heights(self, state: Sampling, values: Values) -> Vector:
        """At most zero in the event. Inverse FORM's event is a response beyond its answer."""
        mode = self.findings.location.governing
        level = mode.point.g if mode and self.case.analysis.method == "inverse-form" else 0.0
        g = (values.g.max(axis=1) if self.case.system == "parallel" else values.g.min(axis=1)) - level
        return g if state.of_failure else np.where(g == 0, 1e-300, -g)

    def ask(self, state: Sampling, v: Matrix) -> Ask:
        x = self.space.whole_x(self.space.x_of(self.space.z_of(v)))
        return Ask(replace(state, evaluations=state.evaluations + len(v)), Batch(x, "sampling"))


def _scene(case: Case, findings: Findings) -> _Scene:
    problem, location = searches.problem_of(case), findings.location
    space = space_of(problem.joint, problem.used)
    assert location.governing is not None and case.analysis.sampling is not None
    is_joint = location.joint is not None or (location.governing.point.beta < 0 and len(case.limit_states) > 1)
    modes = [location.governing] if is_joint else location.modes
    return _Scene(case, findings, case.analysis.sampling, space, np.array([space.from_u(m.point.u) for m in modes]))


def start(case: Case, findings: Findings) -> Ask | Done[Findings]:
    if case.analysis.sampling is None or findings.location.governing is None:
        return Done(findings)
    scene, of_failure = _scene(case, findings), findings.location.governing.point.beta >= 0
    budget = scene.settings.max_evaluations
    size = PILOT if budget >= 3 * PILOT else budget
    return _draw(
        scene, Sampling(of_failure, mixtures.pilot(scene.points), size, empty_tally(), scene.points[:0], np.empty(0))
    )


def advance(case: Case, findings: Findings, state: Sampling, values: Values) -> Ask | Done[Findings]:
    scene = _scene(case, findings)
    heights = scene.heights(state, values)
    state = replace(state, crashed=state.crashed + int(np.isnan(heights).sum()))
    if state.lines is not None:
        return _after_lines(scene, state, state.lines, heights)
    v = state.mixture.draw(state.size, scene.rng(state.stage))
    weights, inside = state.mixture.weights(v), heights <= 0
    is_pilot = state.stage == 0 and state.evaluations < scene.settings.max_evaluations
    if is_pilot and weights[inside].sum() > 3 * weights[heights > 0].sum():  # the design points bound the commoner set
        state, heights, inside = replace(state, of_failure=not state.of_failure), -heights, heights > 0
        scene = replace(scene, points=np.vstack([scene.points, 0 * scene.points[0]]))
    tally = state.tally.plus(state.size, weights[inside], weights[np.isnan(heights)])
    hits, hit_weights = np.vstack([state.hits, v[inside]]), np.r_[state.hit_weights, weights[inside]]
    heaviest = np.argsort(-hit_weights, kind="stable")[:HITS_KEPT]
    state = replace(state, tally=tally, hits=hits[heaviest], hit_weights=hit_weights[heaviest], stage=state.stage + 1)
    if not is_pilot:
        return _more_samples(scene, state)
    # The pilot only shapes what follows. Counting it as well would let it choose its own estimate.
    state = replace(state, pilot=tally, tally=empty_tally())
    if (root := _start_for_lines(scene, state, v, heights)) is not None:
        return _more_lines(scene, state, root)
    return _more_samples(scene, state)


def _draw(scene: _Scene, state: Sampling) -> Ask:
    return scene.ask(state, state.mixture.draw(state.size, scene.rng(state.stage)))


def _wanted(scene: _Scene, tally: Tally, fewest: int, bias: float) -> int:
    """How many more samples the cov calls for, growing by steps so that a poor guess costs little."""
    target = max(scene.settings.cov**2 - bias**2, (scene.settings.cov / 2) ** 2) ** 0.5
    if tally.count >= fewest and tally.is_steady and tally.cov <= target:
        return 0
    lacking = tally.count * (1.15 * (min(tally.cov, 10.0) / target) ** 2 - 1) if tally.is_steady else tally.count
    return int(
        np.clip(lacking, max(SMALLEST_BATCH, fewest - tally.count), min(LARGEST_BATCH, max(fewest, 2 * tally.count)))
    )


def _more_samples(scene: _Scene, state: Sampling) -> Ask | Done[Findings]:
    size = min(_wanted(scene, state.tally, FIRST_BATCH, 0.0), scene.settings.max_evaluations - state.evaluations)
    if size <= 0:
        return _conclude(
            scene, state if state.tally.count else replace(state, tally=state.pilot or state.tally), "importance", 0.0
        )
    return _draw(
        scene, replace(state, size=size, mixture=mixtures.adapted(scene.points, state.hits, state.hit_weights))
    )


def _way_and_slope(scene: _Scene, state: Sampling) -> tuple[Vector, float]:
    assert scene.findings.location.governing is not None
    gradient = scene.space.from_u(scene.findings.location.governing.point.gradient)
    return unit(-gradient if state.of_failure else gradient), float(np.linalg.norm(gradient))


def _start_for_lines(scene: _Scene, state: Sampling, v: Matrix, heights: Vector) -> float | None:
    """Where to start each line, if the pilot shows one smooth surface on which lines would be the cheaper way."""
    mode, pilot = scene.findings.location.governing, state.pilot
    if mode is None or pilot is None or len(scene.points) > 1 or len(scene.case.limit_states) > 1:
        return None
    way, slope = _way_and_slope(scene, state)
    along, distance = v @ way, float(scene.points[0] @ way)
    if mode.on_corner or state.crashed or scene.space.size == 1 or (along[heights <= 0] < 0.6 * distance - 0.3).any():
        return None
    roots = (along + heights / slope)[np.abs(along - distance) < 1.0]
    if len(roots) < 30 or not (chances := ndtr(-roots)).any():
        return None
    if not _falls_steadily(along - distance, along + heights / slope):
        return None
    # Roots well inside the design point's plane make the lines' probabilities too skewed for a short run.
    lines = max(FEWEST_LINES, chances.var() / chances.mean() ** 2 / scene.settings.cov**2)
    samples = pilot.count * (pilot.cov / scene.settings.cov) ** 2 if pilot.is_steady else np.inf
    is_cheaper = VALUES_PER_LINE * lines < max(samples, FIRST_BATCH) and np.quantile(roots, 0.05) > distance - 0.25
    return float(np.median(roots).clip(distance, distance + 2)) if is_cheaper else None


def _falls_steadily(beyond: Vector, roots: Vector) -> bool:
    """Whether samples on both sides of the surface point to the same root. Lines would jump over an island."""
    sides = roots[(beyond > -1.5) & (beyond < -0.3)], roots[(beyond > 0.5) & (beyond < 2.5)]
    return min(map(len, sides)) >= 8 and abs(np.median(sides[0]) - np.median(sides[1])) < 0.3 + sides[0].std() / 2 < 1.0


def _line_bias(scene: _Scene) -> float:
    return LINE_BIAS * max(1.0, float(np.linalg.norm(scene.points[0])))


def _more_lines(scene: _Scene, state: Sampling, root: float) -> Ask | Done[Findings]:
    affordable = (scene.settings.max_evaluations - state.evaluations) // (line_sampling.MOST_VALUES + 1)
    count = min(_wanted(scene, state.tally, FEWEST_LINES, _line_bias(scene)), affordable)
    if count > 0 and (count >= SMALLEST_BATCH // 4 or not state.tally.count):
        way, slope = _way_and_slope(scene, state)
        lines = line_sampling.new_lines(count, way, root, slope, scene.rng(state.stage))
        return scene.ask(replace(state, lines=lines, stage=state.stage + 1), lines.points())
    pilot, tally = state.pilot, state.tally
    if pilot and pilot.mean and abs(np.log(pilot.mean / tally.mean)) > 4 * np.hypot(pilot.cov, tally.cov):
        return _without_lines(scene, state)
    return _conclude(scene, state, "line", _line_bias(scene))


def _after_lines(scene: _Scene, state: Sampling, before: Lines, heights: Vector) -> Ask | Done[Findings]:
    lines = line_sampling.advanced(before, heights)
    if lines is None:
        return _without_lines(scene, state)
    if lines.open.any():
        return scene.ask(replace(state, lines=lines), lines.points())
    tally = state.tally.plus(len(lines.place), lines.probabilities(), np.empty(0))
    return _more_lines(scene, replace(state, tally=tally), lines.farthest - line_sampling.REACH)


def _without_lines(scene: _Scene, state: Sampling) -> Ask | Done[Findings]:
    return _more_samples(scene, replace(state, lines=None, tally=empty_tally()))


def _conclude(scene: _Scene, state: Sampling, method: str, bias: float) -> Done[Findings]:
    tally = state.tally
    if state.pilot and len(state.pilot.crashes) and not len(tally.crashes):  # no crash is left out of the bounds
        tally = replace(tally, crashes=state.pilot.crashes * tally.count / (tally.count + state.pilot.count))
    found = estimate(tally, of_failure=state.of_failure, bias=bias, target_cov=scene.settings.cov)
    result = found.result | {"evaluations": state.evaluations, "crashed": state.crashed, "method": method}
    crashes = [f"{state.crashed} samples crashed. The bounds take them as all safe and all failed."] * bool(
        state.crashed
    )
    warnings = (*scene.findings.warnings, *found.warnings, *crashes)
    return Done(replace(scene.findings, sampling=result, warnings=warnings))  # type: ignore[arg-type]
