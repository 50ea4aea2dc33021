"""Random design problems, and a nested optimiser that solves them from the formulas."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from reliability_dask.expressions import parse_expression
from reliability_dask.probability import transform_of
from reliability_dask.study import load_study

KINDS = ("members", "quadratic", "means")
LOW, HIGH = 0.5, 4.0
STEP = 1e-6  # of the optimiser's central differences


def invented(seed: int) -> dict[str, Any]:
    """Of 2 to 10 sizes and up to 20 limit states. Even seeds start among the large sizes, which are mostly safe."""
    random = np.random.default_rng(seed)
    count = int(random.choice([2, 2, 3, 3, 4, 5, 7, 10]))
    kind, limit_states = KINDS[seed // 2 % len(KINDS)], int(random.integers(max(1, count // 2), 2 * count + 1))
    start = random.uniform(*((2.8, 3.8) if seed % 2 == 0 else (0.55, 0.9)), count).round(2).tolist()
    sizes = [f"d{i}" for i in range(count)]
    variables = {f"R{i}": _variable(random, ["lognormal", "normal", "weibull"], 0.04, 0.1) for i in range(2)}
    loads = [f"S{i}" for i in range(random.integers(1, 6))]
    variables |= {name: _variable(random, ["gumbel", "normal", "lognormal", "gamma"], 0.08, 0.25) for name in loads}
    write = _quadratic if kind == "quadratic" else _member
    margins = {f"g{j}": write(random, sizes, loads, j) for j in range(limit_states)}
    if kind == "means":  # the sizes are random too, and their means are designed
        variables |= {d: {"distribution": "normal", "mean": s, "std": 0.04} for d, s in zip(sizes, start, strict=True)}
        sizes = [f"{name}.mean" for name in sizes]
    cost = " + ".join(f"{random.uniform(0.5, 2):.2f} * {name}**{random.choice([1, 1, 2])}" for name in sizes)
    analysis = {"method": "design", "solve_for": sizes, "bounds": {name: [LOW, HIGH] for name in sizes}}
    analysis |= {"minimise": cost, "target_beta": {name: round(random.uniform(1.5, 4), 1) for name in margins}}
    if random.random() < 0.3:
        analysis["subject_to"] = [f"{sizes[0]} <= 1.1 * {sizes[1]}"]
    study = {"name": kind, "variables": variables, "model": {"expression": margins}, "analysis": analysis}
    if kind != "means":
        study["parameters"] = dict(zip(sizes, start, strict=True))
    if len(loads) > 1 and random.random() < 0.3:
        study["correlation"] = {"pairs": [["S0", "S1", round(random.uniform(-0.4, 0.6), 2)]]}
    return study


def _variable(random: np.random.Generator, families: list[str], low: float, high: float) -> dict[str, Any]:
    return {"distribution": str(random.choice(families)), "mean": 1.0, "cov": round(random.uniform(low, high), 3)}


def _member(random: np.random.Generator, sizes: list[str], loads: list[str], number: int) -> str:
    """A resistance against load effects that fall with powers of the sizes, as a ratio or as a difference."""

    def effect(first: str) -> str:
        other = random.choice(sizes)
        shared = f"({first} + {random.uniform(0.2, 0.8):.2f} * {other})" if random.random() < 0.3 else first
        powers = random.choice([1, 1, 2, 3]), random.choice([0, 0, 0.5, 1])
        return (
            f"{random.uniform(0.3, 1.2):.2f} * {random.choice(loads)} / ({shared}**{powers[0]} * {other}**{powers[1]})"
        )

    effects = [effect(sizes[number % len(sizes)]), *(effect(random.choice(sizes)) for _ in range(random.integers(3)))]
    total = f"sqrt({' + '.join(f'({each})**2' for each in effects)})" if random.random() < 0.3 else " + ".join(effects)
    resistance = f"R{random.integers(2)}"
    forms = (f"1 - ({total}) / {resistance}", f"300 * ({resistance} - ({total}))", f"{resistance} / ({total}) - 1")
    return forms[random.integers(len(forms))]


def _quadratic(random: np.random.Generator, sizes: list[str], loads: list[str], number: int) -> str:
    """A capacity that grows with some sizes and shrinks with another, against interacting loads."""
    own, helper, burden = sizes[number % len(sizes)], random.choice(sizes), random.choice(sizes)
    a, b, c, d, e = random.uniform([0.8, 0.1, 0.02, 0.5, 0.1], [1.5, 0.6, 0.1, 1.2, 0.5]).round(2)
    capacity = f"R{random.integers(2)} * ({a} * {own} + {b} * sqrt({own} * {helper})) - {c} * {burden}**2"
    one, other = random.choice(loads, 2)
    return f"{capacity} - {d} * {one} - {e} * {other} * exp(0.3 * {one}) - 0.05 * sin(2 * {own} + {other})"


@dataclass(frozen=True)
class Optimum:
    cost: float | None  # None where it found no feasible design
    runs: int
    rounds: int  # on 64 workers, with the limit states searched side by side


def nested(study: dict[str, Any], start: list[float] | None = None) -> Optimum:
    """SLSQP on the sizes, around a warm SLSQP for each limit state's worst point on its target's sphere."""
    loaded = load_study(study)
    case, analysis = loaded.base, study["analysis"]
    sizes, targets, size = analysis["solve_for"], list(analysis["target_beta"].values()), len(loaded.base.variables)
    worst, runs, rounds, solved = [None] * len(targets), 0, 0, {}

    def margins_at(design: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        sized = case
        for name, value in zip(sizes, design, strict=True):
            sized = sized.with_value(name, value)
        transform = transform_of(sized)

        def margins(u: np.ndarray) -> np.ndarray:
            columns = {**sized.parameters, **dict(zip(transform.names, transform.u_to_x(u).T, strict=True))}
            return loaded.limit_states.evaluate(columns, None, len(u))

        return margins

    def constraints(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal runs, rounds
        if design.tobytes() not in solved:
            margins = margins_at(design)
            found = [_worst_point(margins, j, target, worst[j], size) for j, target in enumerate(targets)]
            worst[:], g, slopes, gradients = zip(*found, strict=True)
            ahead = np.array([np.diag(margins_at(design + STEP * way)(np.array(worst))) for way in np.eye(len(sizes))])
            widths = [(size + 1) * sum(count > i for count in gradients) for i in range(max(gradients))]
            widths.append(len(sizes) * len(targets))
            runs, rounds = runs + sum(widths), rounds + sum(-(-width // 64) for width in widths)
            solved[design.tobytes()] = np.array(g), (ahead - g).T / STEP, np.array(slopes)
        return solved[design.tobytes()][:2]

    def value_of(text: str) -> Callable[[np.ndarray], float]:
        formula = parse_expression(text, "formula", dotted=True)
        return lambda design: formula.evaluate(dict(zip(sizes, design, strict=True)), 1)[0]

    first, cost = np.array(start or [case.value_of(name) for name in sizes]), value_of(analysis["minimise"])
    constraints(first)
    units = solved[first.tobytes()][2]
    rules = [
        {"type": "ineq", "fun": value_of("-({}) + {}".format(*each.split("<=")))}
        for each in analysis.get("subject_to", ())
    ]
    rules.append(
        {
            "type": "ineq",
            "fun": lambda d: constraints(d)[0] / units,
            "jac": lambda d: constraints(d)[1] / units[:, None],
        }
    )
    bounds = list(analysis["bounds"].values())
    found = minimize(
        cost, first, method="SLSQP", bounds=bounds, constraints=rules, options={"ftol": 1e-6, "maxiter": 60}
    )
    constraints(found.x)
    g, _, slopes = solved[found.x.tobytes()]
    return Optimum(float(found.fun) if (g / slopes).min() > -1e-3 else None, runs, rounds)


def _worst_point(
    margins: Callable[[np.ndarray], np.ndarray], column: int, radius: float, start: np.ndarray | None, size: int
) -> tuple[np.ndarray, float, float, int]:
    """The point, g and its slope there, and how many gradients it took."""
    taken = []

    def with_gradient(u: np.ndarray) -> tuple[float, np.ndarray]:
        g = margins(u + STEP * np.vstack([0 * u, np.eye(size)]))[:, column]
        taken.append((g[1:] - g[0]) / STEP)
        return g[0], taken[-1]

    slope = np.linalg.norm(with_gradient(np.zeros(size) if start is None else start)[1])
    sphere = {"type": "eq", "fun": lambda u: (u @ u - radius**2) / (2 * radius), "jac": lambda u: u / radius}
    found = minimize(
        lambda u: tuple(each * radius / slope for each in with_gradient(u)),
        -radius * taken[0] / slope,
        jac=True,
        method="SLSQP",
        constraints=sphere,
        options={"ftol": 1e-8},
    )
    u = radius * found.x / np.linalg.norm(found.x)
    return u, float(margins(u[None])[0, column]), float(np.linalg.norm(taken[-1])), len(taken)
