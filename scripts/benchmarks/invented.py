"""The default search on seeded random problems, against a multi-start optimiser that shares none of its code.

scripts/benchmark invented [COUNT [FIRST_SEED]]
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.blackbox import ANSWERS, error_of, geometric_mean, problem, solve
from reliability_dask.distributions import joint_distribution
from reliability_dask.records.errors import InputError
from reliability_dask.study import load_study

Study = dict[str, Any]
POSITIVE = ("lognormal", "gumbel", "weibull", "gamma", "normal")
STARTS = 24


def _standard(size: int) -> Study:
    return {f"x{i}": {"distribution": "normal", "mean": 0.0, "std": 1.0} for i in range(size)}


def _along(way: np.ndarray) -> str:
    return "(" + " + ".join(f"{share!r}*x{i}" for i, share in enumerate(way.tolist())) + ")"


def _surface(rng: np.random.Generator, size: int, beta: float, bend: float) -> str:
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    terms = [f"{rng.uniform(-0.6, 1.5) * bend / beta / 2!r}*{_along(axis)}**2" for axis in axes[1:4]]
    cubic = f"{rng.normal(0, 0.02) * bend!r}*{_along(axes[0])}*{_along(axes[-1])}*(1 + {_along(axes[1])})"
    return f"({beta!r} - {_along(axes[0])} + {' + '.join(terms)} + {cubic})"


def curved(rng: np.random.Generator) -> Study:
    size = int(rng.choice([2, 3, 5, 8, 14]))
    return {"variables": _standard(size), "model": {"expression": _surface(rng, size, rng.uniform(1.5, 5), 1.6)}}


def _system(rng: np.random.Generator, word: str, low: float, high: float) -> Study:
    size = int(rng.choice([2, 2, 3, 4, 6]))
    modes = [
        f"{rng.lognormal(0, 0.7)!r}*{_surface(rng, size, rng.uniform(low, high), 0.4)}"
        for _ in range(rng.integers(2, 4))
    ]
    return {"variables": _standard(size), "model": {"expression": f"{word}({', '.join(modes)})"}}


def series(rng: np.random.Generator) -> Study:
    return _system(rng, "min", 2.5, 3.8)


def parallel(rng: np.random.Generator) -> Study:
    return _system(rng, "max", 0.8, 2.0)


def mixed_units(rng: np.random.Generator) -> Study:
    """Margins such as a stress and a deflection, of which the larger hides the other until it is nearly zero."""
    study = series(rng) if rng.random() < 0.5 else parallel(rng)
    word, modes = study["model"]["expression"][:-1].split("(", 1)
    units = {f"unit{i}": mode for i, mode in enumerate(modes.split(", "))}
    study["model"]["expression"] = f"{word}({', '.join(f'{unit}*{mode}' for unit, mode in units.items())})"
    return study | {"parameters": {unit: 10 ** rng.uniform(-3, 3) for unit in units}, "analysis": {"method": "form"}}


def structural(rng: np.random.Generator) -> Study:
    """A capacity less a sum of products of powers."""
    size = int(rng.choice([3, 4, 6, 9, 13, 20]))
    variables = {
        f"x{i}": {"distribution": str(rng.choice(POSITIVE)), "mean": 1.0, "cov": rng.uniform(0.03, 0.16)}
        for i in range(size)
    }
    groups = [rng.choice(size, min(size, rng.integers(2, 6)), replace=False) for _ in range(1 + size // 3)]
    products = ["*".join(f"x{i}**{rng.choice([-2, -1, -1, 0.5, 1, 1, 2])}" for i in group) for group in groups]
    study: Study = {"variables": variables}
    study["model"] = {"expression": f"{rng.uniform(1.4, 2.4)!r}*x0 - ({' + '.join(products)})/{len(groups)}"}
    if rng.random() < 0.4:
        study["correlation"] = {"pairs": [[f"x{i}", f"x{i + 1}", rng.uniform(-0.4, 0.45)] for i in range(size - 1)]}
    return study


def rotated(study: Study, rng: np.random.Generator) -> Study:
    """Its variables are standard normal, so β stays as it was."""
    names, text = study["variables"], study["model"]["expression"]
    ways = dict(zip(names, np.linalg.qr(rng.standard_normal((len(names),) * 2))[0], strict=True))
    text = re.sub(r"[A-Za-z_]\w*", lambda name: _along(ways[name[0]]) if name[0] in ways else name[0], text)
    return study | {"variables": _standard(len(names)), "model": study["model"] | {"expression": text}}


def altered(rng: np.random.Generator) -> Study:
    """A reference problem, rescaled and reordered, and then rotated or given other marginals."""
    study = problem(
        str(rng.choice([name for name in ANSWERS if len(problem(name)["variables"]) <= 12 and name != "noisy-frame"]))
    )
    variables = study["variables"]
    if all(each == {"distribution": "normal", "mean": 0, "std": 1} for each in variables.values()):
        study = rotated(study, rng)
    else:
        for each in variables.values():
            if set(each) == {"distribution", "mean", "std"} and each["std"] < 0.35 * each["mean"]:
                each |= {"distribution": str(rng.choice(POSITIVE[:4])), "std": each["std"] * rng.uniform(0.8, 1.2)}
        if "matrix" not in study.get("correlation", ()):
            study["variables"] = {name: variables[name] for name in rng.permutation(list(variables)).tolist()}
    study["model"]["expression"] = f"{10 ** rng.uniform(-6, 6)!r}*({study['model']['expression']})"
    return study


KINDS = (altered, structural, curved, altered, series, parallel, mixed_units)


def invent(seed: int) -> tuple[str, Study, dict[str, Any]]:
    """Its kind, the study and its answer."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    while True:
        study = kind(rng)
        if "analysis" not in study:
            inverse = {"method": "inverse-form", "target_beta": rng.uniform(1.5, 4)}
            study["analysis"] = inverse if rng.random() < 0.2 else {"method": "form"}
        try:
            if answer := reference(study, rng):
                return kind.__name__, study, answer
        except InputError:
            continue


def reference(study: Study, rng: np.random.Generator, hints: Sequence[np.ndarray] = ()) -> dict[str, Any] | None:
    """`hints` are further places to start from."""
    if "unit0" in study.get("parameters", ()):  # units do not move the surface, but they would defeat the optimiser
        study = study | {"parameters": dict.fromkeys(study["parameters"], 1.0)}
    loaded = load_study(study)
    case = loaded.case(0)
    joint, target = joint_distribution(case.variables, case.correlation), case.analysis.target_beta

    text, is_standard = study["model"]["expression"], study["variables"] == _standard(joint.size)
    is_plain = is_standard and set(re.findall(r"\b[A-Za-z_]\w*", text)) <= {
        "min",
        "max",
        *joint.names,
        *case.parameters,
    }
    formula = eval(f"lambda {', '.join(joint.names)}: {text}", dict(case.parameters)) if is_plain else None

    def g(u: np.ndarray) -> np.ndarray:
        if formula:  # the optimiser asks for very many single points, which plain floats give far sooner
            return np.array([formula(*row) for row in np.atleast_2d(u).tolist()])
        x = joint.u_to_x(np.atleast_2d(u))
        return loaded.limit_states.evaluate(
            {**case.parameters, **dict(zip(joint.names, x.T, strict=True))}, None, len(x)
        )[:, 0]

    at_median = float(g(np.zeros(joint.size))[0])
    if not abs(at_median) > 0:
        return None
    ways = rng.standard_normal((4000, joint.size))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    scale = abs(at_median) if case.analysis.method == "inverse-form" else at_median
    margin = {"fun": lambda u: g(u)[0] / scale, "jac": lambda u: (g(u + 1e-7 * np.eye(len(u))) - g(u)) / 1e-7 / scale}
    if case.analysis.method == "inverse-form":
        starts = target * ways[np.argsort(g(target * ways))[np.r_[: STARTS // 2, 100:1300:100]]]
        sphere = {"type": "eq", "fun": lambda u: u @ u - target**2}
        ends = [
            minimize(x0=u, constraints=sphere, method="SLSQP", tol=1e-9, options={"maxiter": 60}, **margin).x
            for u in (*starts, *hints)
        ]
        return {"g": float(np.nanmin([g(target * u / np.linalg.norm(u))[0] for u in ends])), "g_at_median": at_median}
    starts = np.vstack([0.1 * ways[:2], *(r * ways[np.argsort(g(r * ways) / scale)[:40:7]] for r in (0.5, 2, 3.5, 5))])
    fails = {"type": "ineq", "fun": lambda u: -margin["fun"](u), "jac": lambda u: -margin["jac"](u)}
    ends = [
        minimize(
            lambda u: u @ u,
            u,
            jac=lambda u: 2 * u,
            constraints=fails,
            method="SLSQP",
            tol=1e-9,
            options={"maxiter": 60},
        ).x
        for u in (*starts, *hints)
    ]
    beta = min((float(np.linalg.norm(u)) for u in ends if g(u)[0] / scale < 1e-6), default=np.inf)
    return {"beta": np.sign(at_median) * beta, "g_at_median": at_median} if beta < 8 else None


def best_known(study: Study, answer: dict[str, Any], results: list[dict[str, Any]]) -> dict[str, Any]:
    """The optimiser misses modes too, so it gets a second try from each point that disagrees with it."""
    disagreeing = [result for result in results if 1e-3 < error_of(result, answer) < np.inf]
    hints = [np.array([result["design_point_u"][name] for name in study["variables"]]) for result in disagreeing]
    second = reference(study, np.random.default_rng(0), hints) if hints else None
    return min(answer, second or answer, key=lambda each: each["g"] if "g" in each else abs(each["beta"]))


def main(arguments: list[str]) -> int:
    count, first = (*map(int, arguments), *(120, 1000)[len(arguments) :])
    by_width = {workers: defaultdict(list) for workers in (64, 1)}
    for seed in range(first, first + count):
        kind, study, answer = invent(seed)
        at_width = {workers: solve(study, workers) for workers in by_width}
        answer = best_known(study, answer, [run.result for run in at_width.values()])
        for workers, run in at_width.items():
            by_width[workers][kind].append((seed, error_of(run.result, answer), run.rounds))
    for workers, by_kind in by_width.items():
        print(f"{workers} workers")
        for kind, runs in by_kind.items():
            wrong, silent = (
                [seed for seed, e, _ in runs if e > 1e-3 and np.isfinite(e) == said] for said in (True, False)
            )
            right, rounds = len(runs) - len(wrong) - len(silent), geometric_mean(each for *_, each in runs)
            print(f"  {kind:11} {right} of {len(runs)} right, {rounds:.1f} rounds; wrong: {wrong}, no answer: {silent}")
    return 0
