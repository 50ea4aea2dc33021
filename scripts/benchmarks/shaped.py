"""Seeded problems shaped like real responses, each with an answer that owes nothing to the search.

A response takes x, a row a point. It gives NaN where the solver crashes, and COLLAPSE where the structure does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar

from benchmarks.blackbox import COLLAPSE
from reliability_dask.distributions import joint_distribution
from reliability_dask.study import load_study

Response = Callable[[np.ndarray], np.ndarray]
FARTHEST = 7.0  # in β: an invented problem with no failure within this is drawn again


@dataclass(frozen=True)
class Shape:
    variables: dict[str, dict[str, Any]]
    response: Response
    regions: Sequence[Sequence[Response]] = ()  # it fails where all the smooth margins of any one region do
    target_beta: float | None = None

    @property
    def study(self) -> dict[str, Any]:
        """The expression only says which variables are read. The response takes its place."""
        inverse = {"method": "inverse-form", "target_beta": self.target_beta}
        analysis = inverse if self.target_beta else {"method": "form"}
        return {"variables": self.variables, "model": {"expression": " + ".join(self.variables)}, "analysis": analysis}


def _normal(mean: float = 0.0, std: float = 1.0) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "std": std}


def _positive(rng: np.random.Generator, mean: float, cov: float) -> dict[str, Any]:
    return {"distribution": str(rng.choice(["lognormal", "gumbel", "gamma"])), "mean": mean, "cov": cov}


def _standard(size: int) -> dict[str, dict[str, Any]]:
    return {f"u{i}": _normal() for i in range(size)}


def _axes(rng: np.random.Generator, sizes: Sequence[int]) -> np.ndarray:
    size = int(rng.choice(sizes))
    return np.linalg.qr(rng.standard_normal((size, size)))[0]


def _margin(rng: np.random.Generator, way: np.ndarray, across: np.ndarray, beta: float) -> Response:
    bend = rng.uniform(-0.03, 0.08)
    return lambda u: beta - u @ way + bend * (u @ across) ** 2


def _amplified(ratio: np.ndarray, damping: float) -> np.ndarray:
    return 1 / np.sqrt((1 - ratio**2) ** 2 + (2 * damping * ratio) ** 2)


def resonance(rng: np.random.Generator) -> Shape:
    """An oscillator under waves or a machine, whose worst case lies on or beside a narrow ridge."""
    damping, beta = rng.uniform(0.02, 0.1), rng.uniform(2.5, 4.5)
    if rng.random() < 0.5:
        height = {"distribution": "weibull", "mean": rng.uniform(2.0, 2.9), "cov": rng.uniform(0.57, 0.78)}
        variables, natural = {"height": height, "u": _normal()}, rng.uniform(5.5, 11)

        def response(x: np.ndarray) -> np.ndarray:
            hs = x[:, 0] + 0.8888
            period = np.exp(0.1 + 1.489 * hs**0.1901 + (0.04 + 0.1748 * np.exp(-0.2243 * hs)) * x[:, 1])
            return hs * _amplified(natural / period, damping)
    else:
        scatter = rng.uniform(0.04, 0.12)
        detuning = 1 + rng.choice([-1, 1]) * scatter * rng.uniform(1.0, 3.5)
        variables = {"force": _positive(rng, 1.0, rng.uniform(0.1, 0.3)), "ratio": _normal(detuning, scatter)}

        def response(x: np.ndarray) -> np.ndarray:
            return x[:, 0] * _amplified(x[:, 1], damping)

    inverse = Shape(variables, lambda x: -response(x), target_beta=beta)
    if rng.random() < 0.5:
        return inverse
    capacity = -answer_of(inverse)["g"]
    return Shape(variables, lambda x: capacity - response(x))


def buckling(rng: np.random.Generator) -> Shape:
    """A column that buckles about whichever axis is the weaker."""
    b, h = 40.0, rng.uniform(39, 43)
    variables = {"b": _normal(b, rng.uniform(0.6, 2.5)), "h": _normal(h, rng.uniform(0.6, 2.5))}
    variables |= {"E": _positive(rng, 1.0, 0.04), "N": _positive(rng, rng.uniform(0.4, 0.6), rng.uniform(0.08, 0.15))}
    modes = [lambda x, p=p: x[:, 2] * x[:, 0] ** p * x[:, 1] ** (4 - p) / b**4 - x[:, 3] for p in (1, 3)]
    return Shape(variables, lambda x: np.minimum(modes[0](x), modes[1](x)), [[mode] for mode in modes])


def plateau(rng: np.random.Generator) -> Shape:
    """A displacement that hardly grows until yield, and a margin that stops falling once a mechanism has formed."""
    size = int(rng.choice([2, 3, 5, 8]))
    variables = {f"x{i}": _positive(rng, 1.0, rng.uniform(0.06, 0.2)) for i in range(size)}
    loads, strengths = (rng.dirichlet(np.ones(count) * 3) for count in (size // 2, size - size // 2))
    limit, elastic = rng.uniform(1.4, 1.9), rng.choice([0.0, 0.02, 0.2])
    onset, floor = 1 + (limit - 1) * rng.uniform(0.3, 0.8), rng.uniform(0.02, 0.3)

    def margin(x: np.ndarray) -> np.ndarray:
        return limit - x[:, : size // 2] @ loads / (x[:, size // 2 :] @ strengths)

    def response(x: np.ndarray) -> np.ndarray:
        return np.clip(margin(x), -floor, limit - onset + elastic * np.maximum(margin(x) - limit + onset, 0))

    return Shape(variables, response, [[margin]])


def crashes(rng: np.random.Generator) -> Shape:
    """The solver gives up a little beyond failure, in a band to one side, and here and there for no reason."""
    axes, beta = _axes(rng, [2, 3, 5, 9]), rng.uniform(2, 4)
    way = (axes[0] + 0.3 * axes[1]) / np.hypot(1, 0.3)
    margin, depth, side = _margin(rng, way, axes[1], beta), rng.uniform(0.15, 1.0), rng.uniform(2.0, 3.5)

    def response(u: np.ndarray) -> np.ndarray:
        unlucky = np.sin(1e6 * u.sum(axis=1)) > 0.995
        return np.where((margin(u) < -depth) | (u @ axes[1] < -side) | unlucky, np.nan, margin(u))

    return Shape(_standard(len(axes)), response, [[margin]])


def jump(rng: np.random.Generator) -> Shape:
    """Beyond a threshold, such as a gap that closes, g steps up or down."""
    axes, beta = _axes(rng, [2, 2, 3, 5]), rng.uniform(2.2, 3.5)
    angle, step = rng.uniform(0.5, 1.3), rng.choice([-1, 1, 1]) * rng.uniform(0.5, 2.0)
    normal = np.cos(angle) * axes[0] + np.sin(angle) * axes[1]
    threshold = beta * np.cos(angle) * (rng.uniform(0.2, 0.8) if step > 0 else rng.uniform(1.1, 1.6))
    before = _margin(rng, axes[0], axes[-1], beta)

    def gap(u: np.ndarray) -> np.ndarray:
        return u @ normal - threshold

    regions = [[before, gap], [lambda u: before(u) + step, lambda u: -gap(u)]]
    return Shape(_standard(len(axes)), lambda u: before(u) + step * (gap(u) > 0), regions)


def collapse(rng: np.random.Generator) -> Shape:
    """A deflection limit, and a collapse that gives no value and may come first."""
    axes, beta = _axes(rng, [2, 3, 3, 5]), rng.uniform(2.5, 3.8)
    angle = rng.uniform(0.2, 0.9)
    serviceable = _margin(rng, axes[0], axes[1], beta)
    way = np.cos(angle) * axes[0] + np.sin(angle) * axes[1]
    stands = _margin(rng, way, axes[-1], beta * rng.uniform(0.7, 1.1))
    return Shape(
        _standard(len(axes)), lambda u: np.where(stands(u) > 0, serviceable(u), COLLAPSE), [[serviceable], [stands]]
    )


def ties(rng: np.random.Generator) -> Shape:
    """Nearly a sphere, as for a round section: very many points are almost as near as the nearest."""
    axes, beta = _axes(rng, [3, 4, 6, 10]), rng.uniform(2.5, 4)
    weights = 1 - rng.choice([0.0, 0.002, 0.02, 0.1], len(axes)) * rng.random(len(axes))

    def response(u: np.ndarray) -> np.ndarray:
        return beta**2 - (u @ axes.T) ** 2 @ weights

    return Shape(_standard(len(axes)), response, [[response]])


def girder(rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, float]]:
    """A study and its answer: bending, shear and deflection at sections of a span, about 50 pieces of 10 variables."""
    scatter = {
        "G": 0.08,
        "Q1": 0.25,
        "Q2": 0.25,
        "Q3": 0.25,
        "W": 0.3,
        "fy": 0.07,
        "fv": 0.09,
        "E": 0.04,
        "t": 0.03,
        "m": 0.08,
    }
    variables = {name: _positive(rng, 1.0, cov * rng.uniform(0.7, 1.3)) for name, cov in scatter.items()}
    kinds, places = {"fy * t": (0.4, 0.1), "fv * t**2": (0.3, 0.3), "E * t**3": (0.2, 0.0)}, np.linspace(0, 1, 17)
    uses = []
    for resistance, (own_weight, wind) in kinds.items():
        for place in places:
            shares = np.r_[own_weight, np.exp(-(((place - np.array([0.15, 0.5, 0.85])) / 0.25) ** 2)) / 2, wind * place]
            loads = " + ".join(
                f"{share:.6f} * {name}" for share, name in zip(shares / shares.sum(), scatter, strict=False)
            )
            uses.append(f"{rng.uniform(0.35, 0.5):.6f} * m * ({loads}) / ({resistance})")
    study = {"variables": variables, "model": {"expression": f"1 - max({', '.join(uses)})"}}
    case = load_study(study).case(0)
    joint, formulas = (
        joint_distribution(case.variables, case.correlation),
        [compile(use, "use", "eval") for use in uses],
    )

    def beta_of(formula: Any) -> float:
        """By HLRF on the logarithm, which is nearly straight."""
        u, steps = np.zeros(joint.size), 1e-6 * np.eye(joint.size + 1, joint.size, -1)
        for _ in range(20):
            g = -np.log(eval(formula, dict(zip(joint.names, joint.u_to_x(u + steps).T, strict=True))))
            gradient = (g[1:] - g[0]) / 1e-6
            u = (gradient @ u - g[0]) / (gradient @ gradient) * gradient
        return float(np.linalg.norm(u))

    return study, {"beta": min(map(beta_of, formulas))}


FAMILIES = {family.__name__: family for family in (resonance, buckling, plateau, crashes, jump, collapse, ties)}


def answer_of(shape: Shape) -> dict[str, float]:
    case = load_study(shape.study).case(0)
    joint = joint_distribution(case.variables, case.correlation)

    def in_u(response: Response) -> Response:
        return lambda u: response(joint.u_to_x(np.atleast_2d(u)))

    at_median = float(in_u(shape.response)(np.zeros(joint.size))[0])
    if shape.target_beta:
        return {"g": _least_on_circle(in_u(shape.response), shape.target_beta), "g_at_median": at_median}
    if not shape.regions:
        return {"beta": _first_failing_circle(in_u(shape.response)), "g_at_median": at_median}
    betas = (_nearest([in_u(margin) for margin in region], joint.size) for region in shape.regions)
    return {"beta": min(betas), "g_at_median": at_median}


def _least_on_circle(g: Response, radius: float) -> float:
    def at(angle: np.ndarray) -> np.ndarray:
        return g(radius * np.column_stack([np.cos(angle), np.sin(angle)]))

    angles, spacing = np.linspace(0, 2 * np.pi, 4000, retstep=True)
    best = angles[at(angles).argmin()]
    return float(minimize_scalar(lambda angle: at(angle)[0], bounds=(best - spacing, best + spacing)).fun)


def _first_failing_circle(g: Response) -> float:
    radius = next(radius for radius in np.arange(0.25, FARTHEST, 0.25) if _least_on_circle(g, radius) <= 0)
    return float(brentq(lambda radius: _least_on_circle(g, radius), radius - 0.25, radius, xtol=1e-6))


def _nearest(margins: Sequence[Response], size: int) -> float:
    points = 4 * np.random.default_rng(0).standard_normal((2000, size)) / np.sqrt(size)
    worst = np.max([margin(points) for margin in margins], axis=0)
    fail = [{"type": "ineq", "fun": lambda u, margin=margin: -margin(u)[0]} for margin in margins]
    ends = [
        minimize(lambda u: u @ u, u, jac=lambda u: 2 * u, constraints=fail, method="SLSQP", tol=1e-11).x
        for u in points[np.argsort(worst)[:200:50]]
    ]
    return min((float(np.linalg.norm(u)) for u in ends if max(m(u)[0] for m in margins) < 1e-6), default=np.inf)
