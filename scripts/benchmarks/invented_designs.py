"""Random design problems."""

from typing import Any

import numpy as np

KINDS = ("members", "quadratic", "means", "redundant", "surfaces")
LOW, HIGH = 0.5, 4.0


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
    write = {"quadratic": _quadratic, "redundant": _redundant, "surfaces": _surface}.get(kind, _member)
    margins = {f"g{j}": write(random, sizes, loads, j) for j in range(limit_states)}
    if is_random := kind in ("means", "surfaces"):  # the sizes are random too, and their means are designed
        variables |= {d: {"distribution": "normal", "mean": s, "std": 0.04} for d, s in zip(sizes, start, strict=True)}
        sizes = [f"{name}.mean" for name in sizes]
    cost = " + ".join(f"{random.uniform(0.5, 2):.2f} * {name}**{random.choice([1, 1, 2])}" for name in sizes)
    analysis = {"method": "design", "solve_for": sizes, "bounds": {name: [LOW, HIGH] for name in sizes}}
    analysis |= {"minimise": cost, "target_beta": {name: round(random.uniform(1.5, 4), 1) for name in margins}}
    if random.random() < 0.3:
        analysis["subject_to"] = [f"{sizes[0]} <= 1.1 * {sizes[1]}"]
    study = {"name": kind, "variables": variables, "model": {"expression": margins}, "analysis": analysis}
    if not is_random:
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


def _redundant(random: np.random.Generator, sizes: list[str], loads: list[str], number: int) -> str:
    """Members side by side, of which the stiffer draw more of the load: the stress in one, or their deflection."""
    own, *others = sizes[number % len(sizes)], *random.choice(sizes, 2)
    stiffness = " + ".join(f"{random.uniform(0.3, 1):.2f} * {name}**3" for name in (own, *others))
    load = " + ".join(f"{random.uniform(0.6, 1.5):.2f} * {name}" for name in random.choice(loads, 2))
    if random.random() < 0.3:
        return f"0.5 - ({load}) / (R1 * ({stiffness}))"
    return f"R0 - ({load}) * {own} / ({stiffness}) - {random.uniform(0.1, 0.4):.2f} * {random.choice(loads)} / {own}"


def _surface(random: np.random.Generator, sizes: list[str], loads: list[str], number: int) -> str:
    """A response surface, as fitted to a simulation: a few terms of the second degree, of either sign."""
    own, names = sizes[number % len(sizes)], [*sizes, *loads, "R0", "R1"]
    terms = [f"{random.uniform(0.8, 1.4):.2f} * {own}", f"-{random.uniform(0.8, 1.6):.2f} * {random.choice(loads)}"]
    terms += [f"{random.uniform(-0.1, 0.1):.3f} * {' * '.join(random.choice(names, 2))}" for _ in range(5)]
    return " + ".join(terms)
