"""Rounds with conditional variables and copulas, against the same problems transformed by hand inside the model."""

from typing import Any

import numpy as np

from benchmarks.blackbox import Run, geometric_mean, solve
from reliability_dask.distributions import transform_of
from reliability_dask.study import load_study

WIDTHS = (1, 8, 64)
STANDARD = {"distribution": "normal", "mean": 0, "std": 1}
SEA = {
    "Hs": {"distribution": "weibull", "shape": 1.471, "scale": 2.776, "loc": 0.8888},
    "Tz": {
        "distribution": "lognormal",
        "median": "exp(0.1 + 1.489 * Hs**0.1901)",
        "log_std": "0.04 + 0.1748 * exp(-0.2243 * Hs)",
    },
}


def moments(family: str, mean: float | str, cov: float) -> dict[str, Any]:
    return {"distribution": family, "mean": mean, "cov": cov}


def problem(
    g: str, variables: dict[str, Any], *copulas: tuple[str, float, str, str], **analysis: Any
) -> dict[str, Any]:
    tables = [
        {"variables": names, "family": family, "tau": tau, **({"df": 4} if family == "student" else {})}
        for family, tau, *names in copulas
    ]
    return {"variables": variables, "copulas": tables, "model": {"expression": g}, "analysis": analysis}


SOIL = {"c": moments("lognormal", 14, 0.3), "phi": moments("lognormal", 28, 0.08)}
SLOPE = "(c + 57 * tan(phi * pi / 180)) / 32.909 - 1"
RESONANCE = "Hs / sqrt((1 - (7.5 / Tz)**2)**2 + (0.06 * 7.5 / Tz)**2)"
FAMILIES = ("gaussian", "student", "clayton", "gumbel", "frank")
INVERSE = {"method": "inverse-form", "target_probability": 6.8446e-6}
WIND = {"V": moments("weibull", "3 + 2 * Hs", 0.2), "R": moments("lognormal", 900, 0.1)}
LOADS = {"R": moments("lognormal", 30, 0.12), **{name: moments("gumbel", 4, 0.3) for name in "abc"}}
PROBLEMS = {
    **{f"slope, {family}": problem(SLOPE, SOIL, (family, -0.5, "c", "phi")) for family in FAMILIES},
    "far tail": problem("15.5 + a + b", {"a": STANDARD, "b": STANDARD}, ("clayton", 0.5, "a", "b")),
    "three loads": problem("R - a - b - c", LOADS, ("gumbel", 0.4, "a", "b"), ("gumbel", 0.3, "a", "c")),
    "wave force": problem("30 - Hs**2 / Tz**0.9", SEA),
    "wind and waves": problem("R - 0.4 * V**2 - 20 * Hs**2 / Tz", SEA | WIND),
    "steepness, inverse": problem("-Hs / Tz**2", SEA, **INVERSE),
    "resonance, inverse": problem(f"-{RESONANCE}", SEA, **INVERSE),
}


def by_hand(study: dict[str, Any], workers: int, *, all_standard: bool) -> Run:
    """The model gets a standard normal value for each dependent variable, or for every variable."""
    loaded = load_study(study)
    transform = transform_of(loaded.base)
    dependent = {variable.name for variable in transform.variables if variable.parents}
    dependent |= {table["variables"][1] for table in study["copulas"]}
    variables = {
        name: STANDARD if all_standard or name in dependent else table for name, table in study["variables"].items()
    }
    plain = study | {"variables": variables, "copulas": [], "model": {"expression": " + ".join(variables)}}
    to_u = transform_of(load_study(plain).base).x_to_u

    def model(given: np.ndarray, _: np.ndarray) -> np.ndarray:
        x = transform.u_to_x(to_u(given))
        return loaded.limit_states.evaluate(dict(zip(transform.names, x.T, strict=True)), None, len(x))

    return solve(plain, workers, model)


def main(arguments: list[str]) -> int:
    print("Rounds: ours / by hand with the dependent variables standard / with all standard; on", *WIDTHS, "workers")
    ratios: dict[int, list[list[float]]] = {width: [] for width in WIDTHS}
    for name, study in PROBLEMS.items():
        cells = []
        for width in WIDTHS:
            runs = [solve(study, width), *(by_hand(study, width, all_standard=each) for each in (False, True))]
            answers = [run.result.get("g" if study["analysis"] else "beta", np.nan) or np.nan for run in runs]
            doubt = "" if np.allclose(answers, answers[0], rtol=0.01) else f" answers {answers}"
            cells.append(" / ".join(f"{run.rounds:3}" for run in runs) + doubt)
            ratios[width].append([runs[0].rounds / run.rounds for run in runs[1:]])
        print(f"{name:20}", *cells, sep="     ", flush=True)
    for width, rows in ratios.items():
        both = (f"{geometric_mean(each):.2f} (at most {max(each):.2f})" for each in zip(*rows, strict=True))
        print(f"{width} workers, ours over each:", " and ".join(both))
    return 0
