"""The combined probability of several design points and limit states.

Each design point stands for the half-space behind its tangent plane, and a corner for the intersection of its sides'.
Failure is then a formula of unions and intersections, which splits into disjoint polyhedra. Their probabilities only
add, so nothing cancels in the far tail.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_dask.core.events import AllOf
from reliability_dask.core.problem import Problem
from reliability_dask.methods.form.findings import DesignPoint, Mode
from reliability_dask.numerics.multinormal import LATTICE_POINTS, polyhedron_probability
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.result import SystemResult

FEW_POLYHEDRA, MAX_POLYHEDRA = 8, 4096
NEGLIGIBLE = 1e-7  # of the sum so far: a polyhedron that cannot add more than this is not integrated
MINOR_MODE = 0.01  # of the likeliest mode's probability: a smaller one may lack curvatures in a second-order result


@dataclass(frozen=True, eq=False)
class Component:
    """One way to fail: a design point of one limit state."""

    limit_state: int
    point: DesignPoint
    second_order_beta: float | None = None  # the point's generalised index, where SORM gave one


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """α·u ≥ β."""

    alpha: Vector
    beta: float

    def complement(self) -> "HalfSpace":
        return HalfSpace(-self.alpha, -self.beta)


@dataclass(frozen=True, eq=False)
class Compound:
    """The union of its parts, or their intersection."""

    union: bool
    parts: Sequence["Event"]

    def complement(self) -> "Compound":
        return Compound(not self.union, [part.complement() for part in self.parts])


Event: TypeAlias = HalfSpace | Compound
Faces: TypeAlias = tuple[HalfSpace, ...]


def combine(problem: Problem, modes: Sequence[Component]) -> SystemResult:
    """P_f over all modes. A limit state with no design point is left out."""
    second_order = _has_second_order(modes)
    result = SystemResult(failure_probability=None, beta=None, order="second" if second_order else "first")
    is_series = not isinstance(problem.event, AllOf)
    result["kind"] = "series" if is_series else "parallel"
    events = _limit_state_events(modes, second_order)
    if not events:
        return result
    own = {index: _probability_and_index(event) for index, event in events.items()}
    indices = {index: found[1] for index, found in own.items() if found}
    if indices:
        # A chain is as weak as its weakest link, and a bundle as strong as its strongest strand.
        pick = min if is_series else max
        result["governing"] = problem.names[pick(indices, key=indices.__getitem__)]
    whole = Compound(is_series, list(events.values()))
    if found := _probability_and_index(whole) if len(events) > 1 else next(iter(own.values())):
        result["failure_probability"] = found[0]
        result["beta"] = found[1] if np.isfinite(found[1]) else None
    return result


def combine_at_joint_point(problem: Problem, modes: Sequence[Component], joint: Mode) -> SystemResult:
    """A parallel system fails around its joint point, so a limit state that passes through it is linearised there."""
    point, sides = joint.point, joint.side_gradients
    if len(joint.limit_states) == 1:
        there = [Component(joint.limit_states[0], point)]
    else:
        betas = -sides @ point.u / np.linalg.norm(sides, axis=1)
        planes = (
            replace(point, beta=b, gradient=side, corner_gradients=None) for b, side in zip(betas, sides, strict=True)
        )
        there = list(map(Component, joint.limit_states, planes))
    others = [replace(mode, second_order_beta=None) for mode in modes if mode.limit_state not in joint.limit_states]
    # Another limit state's own tangent plane counts only if it agrees that the joint point fails.
    agreeing = [mode for mode in others if -mode.point.gradient @ (point.u - mode.point.u) >= 0]
    return combine(problem, [*there, *agreeing])


def _has_second_order(modes: Sequence[Component]) -> bool:
    tails = [(float(ndtr(-abs(mode.point.beta))), mode.second_order_beta is not None) for mode in modes]
    largest = max((tail for tail, curved in tails if curved), default=0.0)
    return largest > 0 and all(curved or tail < MINOR_MODE * largest for tail, curved in tails)


def _limit_state_events(modes: Sequence[Component], second_order: bool) -> dict[int, Event]:
    by_limit_state: dict[int, list[Component]] = {}
    for mode in sorted(modes, key=lambda mode: abs(mode.point.beta)):
        by_limit_state.setdefault(mode.limit_state, []).append(mode)
    # Where the median fails, the design points bound the safe set, so union and intersection change places.
    return {
        index: Compound(own[0].point.beta >= 0, [_mode_event(mode, second_order) for mode in own])
        for index, own in by_limit_state.items()
    }


def _mode_event(mode: Component, second_order: bool) -> Event:
    point = mode.point
    if point.corner_gradients is not None and len(point.corner_gradients) > 1:
        alphas = -point.corner_gradients / np.linalg.norm(point.corner_gradients, axis=1, keepdims=True)
        return Compound(point.beta < 0, [HalfSpace(alpha, float(alpha @ point.u)) for alpha in alphas])
    # To second order, the plane is moved until it cuts off the curved surface's probability.
    beta = mode.second_order_beta if second_order and mode.second_order_beta is not None else point.beta
    return HalfSpace(-point.gradient / np.linalg.norm(point.gradient), beta)


def _probability_and_index(event: Event) -> tuple[float, float] | None:
    probability = _probability(event)
    if probability is None:
        return None
    if probability > 0.5 and (rest := _probability(event.complement())) is not None:
        return 1 - rest, float(ndtri(rest))
    return min(probability, 1.0), float(-ndtri(min(probability, 1.0)))


def _probability(event: Event) -> float | None:
    """None where the event falls into too many pieces."""
    polyhedra = list(islice(_polyhedra(event), MAX_POLYHEDRA + 1))
    if len(polyhedra) > MAX_POLYHEDRA:
        return None
    # The errors of many polyhedra average out, so each needs fewer points.
    total, points = 0.0, LATTICE_POINTS // int(np.clip(len(polyhedra) // FEW_POLYHEDRA, 1, FEW_POLYHEDRA))
    for faces in polyhedra:
        if ndtr(-max(face.beta for face in faces)) > NEGLIGIBLE * total:
            total += polyhedron_probability(*_as_arrays(faces), points)
    return total


def _polyhedra(event: Event) -> Iterator[Faces]:
    """Disjoint polyhedra whose union is the event."""
    if isinstance(event, HalfSpace):
        yield (event,)
    elif event.union:
        for count, part in enumerate(event.parts):
            earlier = [other.complement() for other in event.parts[:count]]
            yield from _polyhedra(Compound(False, [part, *earlier]))
    else:
        pieces: list[Faces] = [()]
        for part in event.parts:
            choices = list(islice(_polyhedra(part), MAX_POLYHEDRA + 1))
            pieces = list(islice((faces + more for faces in pieces for more in choices), MAX_POLYHEDRA + 1))
        yield from pieces


def _as_arrays(faces: Faces) -> tuple[Matrix, Vector]:
    return np.array([face.alpha for face in faces]), np.array([face.beta for face in faces])
