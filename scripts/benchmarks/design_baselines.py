"""What designs are measured against: a nested optimiser for the cost, SORA for rounds, and a sampler for β."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.stats import norm

from reliability_dask.distributions import Transform, transform_of
from reliability_dask.expressions import parse_expression
from reliability_dask.study import load_study

WORKERS = 64
STEP = 1e-6  # of forward differences: in u, and as a share of a size's range
MOST_CYCLES, MOST_AMV_STEPS = 12, 20
SETTLED_U, SETTLED_COST = 1e-2, 1e-3  # as loose as a right answer allows, so that SORA is not made to look slow
CHAINS, CHAIN_LENGTH, CORRELATION = 20_000, 10, 0.8  # of subset simulation: β comes to about ±0.007 at 3.8


@dataclass(frozen=True)
class Optimum:
    cost: float | None  # None where it found no feasible design
    design: list[float]
    runs: int
    rounds: int  # on 64 workers, with the limit states side by side


class BlackBox:
    """A study with a target for each limit state. One run gives every g, and no point is run twice.

    A design d holds each size as a share of its range.
    """

    def __init__(self, study: dict[str, Any]) -> None:
        analysis, self._loaded = study["analysis"], load_study(study)
        case, self._sizes = self._loaded.base, analysis["solve_for"]
        given = analysis["target_beta"] if "target_beta" in analysis else norm.isf(analysis["target_probability"])
        self.targets = np.array([given[name] for name in case.limit_states] if isinstance(given, dict) else [given])
        self._low, self._high = np.array([analysis["bounds"][name] for name in self._sizes], float).T
        self.start, self.variables = self.shares([case.value_of(name) for name in self._sizes]), len(case.variables)
        self._cost = self._formula(analysis["minimise"])
        self._constraints = [
            self._formula("-({}) + {}".format(*each.split("<="))) for each in analysis.get("subject_to", ())
        ]
        self._transforms: dict[bytes, Transform] = {}
        self._seen: set[bytes] = set()
        self._waiting, self.rounds = 0, 0

    def shares(self, sizes: list[float]) -> np.ndarray:
        return (np.array(sizes) - self._low) / (self._high - self._low)

    def _named(self, d: np.ndarray) -> dict[str, float]:
        return dict(zip(self._sizes, (self._low + d * (self._high - self._low)).tolist(), strict=True))

    def _formula(self, text: str) -> Callable[[np.ndarray], float]:
        formula = parse_expression(text, "formula", dotted=True)
        return lambda d: float(formula.evaluate(self._named(d), 1)[0])

    def g(self, d: np.ndarray, u: np.ndarray) -> np.ndarray:
        """A row a point, and a column a limit state."""
        case = self._loaded.base
        for name, value in self._named(d).items():
            case = case.with_value(name, value)
        if d.tobytes() not in self._transforms:
            self._transforms[d.tobytes()] = transform_of(case)
        transform = self._transforms[d.tobytes()]
        new = {d.tobytes() + row.tobytes() for row in u} - self._seen
        self._seen |= new
        self._waiting += len(new)
        columns = {**case.parameters, **dict(zip(transform.names, transform.u_to_x(u).T, strict=True))}
        return self._loaded.limit_states.evaluate(columns, None, len(u))

    def wait(self) -> None:
        """The runs since the last call were one batch."""
        self.rounds, self._waiting = self.rounds + math.ceil(self._waiting / WORKERS), 0

    def by_u(self, d: np.ndarray, u: np.ndarray, column: int) -> tuple[float, np.ndarray]:
        g = self.g(d, u + STEP * np.vstack([0 * u, np.eye(len(u))]))[:, column]
        return g[0], (g[1:] - g[0]) / STEP

    def by_sizes(self, d: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each limit state at its own point, and a row of slopes for each."""
        g, *ahead = (np.diag(self.g(d + STEP * way, points)) for way in np.vstack([0 * d, np.eye(len(d))]))
        self.wait()
        return g, (np.array(ahead) - g).T / STEP

    def cheapest(
        self, d: np.ndarray, margins: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], precision: float
    ) -> OptimizeResult:
        """By SLSQP from d, with each formula in units of its slope there."""
        units = np.linalg.norm(margins(d)[1], axis=1)
        units, unit = np.where(units > 0, units, 1.0), abs(self._cost(d)) or 1.0
        constraints: list[dict[str, Any]] = [{"type": "ineq", "fun": margin} for margin in self._constraints]
        constraints.append(
            {"type": "ineq", "fun": lambda d: margins(d)[0] / units, "jac": lambda d: margins(d)[1] / units[:, None]}
        )
        return minimize(
            lambda d: self._cost(d) / unit,
            d,
            method="SLSQP",
            bounds=[(0, 1)] * len(d),
            constraints=constraints,
            options={"ftol": precision, "maxiter": 60},
        )

    def optimum(self, d: np.ndarray, shortfalls: np.ndarray, allowed: float) -> Optimum:
        """`shortfalls` are in β."""
        is_feasible = (shortfalls < allowed).all() and all(margin(d) > -1e-5 for margin in self._constraints)
        cost = self._cost(d) if is_feasible else None
        return Optimum(cost, list(self._named(d).values()), len(self._seen), self.rounds)


def sora(study: dict[str, Any]) -> Optimum:
    """Du and Chen's: SLSQP with the most probable points held, then AMV for those, in turn. It makes no checks."""
    box = BlackBox(study)
    d, points, cost = box.start, np.zeros((len(box.targets), box.variables)), math.inf
    for _ in range(MOST_CYCLES):
        found = box.cheapest(d, lambda d, points=points: box.by_sizes(d, points), SETTLED_COST / 10)
        d, before = found.x, cost
        points, shortfalls = _advanced_mean_value(box, d, points)
        reached = box.optimum(d, shortfalls, SETTLED_U)
        cost = math.inf if reached.cost is None else reached.cost
        if abs(cost - before) < SETTLED_COST * abs(cost) or (
            reached.cost is not None and shortfalls.max() > -SETTLED_U
        ):
            break
    return reached


def _advanced_mean_value(box: BlackBox, d: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, shortfalls, moving = points.copy(), np.zeros(len(points)), set(range(len(points)))
    for _ in range(MOST_AMV_STEPS):
        for j in sorted(moving):
            g, gradient = box.by_u(d, points[j], j)
            slope = np.linalg.norm(gradient)
            step = -box.targets[j] * gradient / slope - points[j]
            shortfalls[j] = -(g + gradient @ step) / slope
            points[j] += step
            moving -= {j} if np.linalg.norm(step) < SETTLED_U else set()
        box.wait()
    return points, shortfalls


def nested(study: dict[str, Any], start: list[float] | None = None) -> Optimum:
    """SLSQP on the design, around a warm SLSQP for each limit state's most probable point on its target's sphere."""
    box = BlackBox(study)
    points, solved = np.zeros((len(box.targets), box.variables)), {}

    def margins(d: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if d.tobytes() not in solved:
            rounds, found = box.rounds, [_most_probable_point(box, d, j, u) for j, u in enumerate(points)]
            points[:], slopes, gradients = zip(*found, strict=True)
            box.wait()
            # The searches were made in turn, but are counted as if side by side.
            widths = [(box.variables + 1) * sum(count > i for count in gradients) for i in range(max(gradients))]
            box.rounds = rounds + sum(math.ceil(width / WORKERS) for width in widths)
            solved[d.tobytes()] = *box.by_sizes(d, points), np.array(slopes)
        return solved[d.tobytes()][:2]

    d = box.cheapest(box.start if start is None else box.shares(start), margins, 1e-7).x
    return box.optimum(d, -margins(d)[0] / solved[d.tobytes()][2], 1e-3)


def _most_probable_point(box: BlackBox, d: np.ndarray, column: int, start: np.ndarray) -> tuple[np.ndarray, float, int]:
    """The point, the slope of g there, and how many gradients it took."""
    radius, taken = box.targets[column], []

    def with_gradient(u: np.ndarray) -> tuple[float, np.ndarray]:
        g, gradient = box.by_u(d, u, column)
        taken.append(gradient)
        return g, gradient

    slope = np.linalg.norm(with_gradient(start)[1])
    sphere = {"type": "eq", "fun": lambda u: (u @ u - radius**2) / (2 * radius), "jac": lambda u: u / radius}
    found = minimize(
        lambda u: tuple(each * radius / slope for each in with_gradient(u)),
        -radius * taken[0] / slope,
        jac=True,
        method="SLSQP",
        constraints=sphere,
        options={"ftol": 1e-8},
    )
    return radius * found.x / np.linalg.norm(found.x), float(np.linalg.norm(taken[-1])), len(taken)


def true_betas(study: dict[str, Any], design: Mapping[str, float], names: Iterable[str]) -> dict[str, float]:
    """By subset simulation on the expression itself, which shares nothing with the product's estimator."""
    loaded = load_study(study)
    case = loaded.base
    for name, value in design.items():
        case = case.with_value(name, value)
    transform, rng = transform_of(case), np.random.default_rng(1)

    def beta(column: int) -> float:
        def g(u: np.ndarray) -> np.ndarray:
            columns = {**case.parameters, **dict(zip(transform.names, transform.u_to_x(u).T, strict=True))}
            return loaded.limit_states.evaluate(columns, None, len(u))[:, column]

        u = rng.standard_normal((CHAINS * CHAIN_LENGTH, transform.size))
        values, probability = g(u), 1.0
        while (level := values[seeds := np.argsort(values)[:CHAINS]].max()) > 0:
            states = [(u[seeds], values[seeds])]
            for _ in range(CHAIN_LENGTH - 1):
                here, own = states[-1]
                moved = CORRELATION * here + math.sqrt(1 - CORRELATION**2) * rng.standard_normal(here.shape)
                stays = (there := g(moved)) > level
                states.append((np.where(stays[:, None], here, moved), np.where(stays, own, there)))
            u, values = map(np.concatenate, zip(*states, strict=True))
            probability /= CHAIN_LENGTH
        return float(norm.isf(probability * np.mean(values <= 0)))

    return {name: beta(case.limit_states.index(name)) for name in names}
