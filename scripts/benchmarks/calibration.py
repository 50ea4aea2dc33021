"""Calibration: thirty members and three factors, as an expression and as a black box of six inputs."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import reliability_dask as rd

VARIABLES = {
    "R": {"distribution": "lognormal", "mean": 1.25, "cov": 0.1},
    "model_R": {"distribution": "lognormal", "mean": 1, "cov": 0.05},
    "model_E": {"distribution": "lognormal", "mean": 1, "cov": 0.07},
    "G": {"distribution": "normal", "mean": 1, "cov": 0.08},
    "Q": {"distribution": "gumbel", "mean": 0.7, "cov": 0.3},
    "S": {"distribution": "gumbel", "mean": 1, "cov": 0.22},
}
FACTORS = {"gG": 1.35, "gQ": 1.5, "gS": 1.5}


def margin(size: float, a: float, b: float, **x: float) -> float:
    load = (1 - a) * x["G"] + a * (b * x["Q"] + (1 - b) * x["S"])
    return size * x["model_R"] * x["R"] - x["model_E"] * load


def family(*, is_black_box: bool, **analysis: Any) -> dict[str, Any]:
    """a is the share of variable load, and b the imposed load's share of that."""
    expression = "size * model_R * R - model_E * ((1 - a) * G + a * (b * Q + (1 - b) * S))"
    calibration = {"method": "calibration", "solve_for": [*FACTORS], "bounds": [1, 2.5], "target_beta": 3.8}
    return {
        "variables": VARIABLES,
        "parameters": FACTORS | {"a": 0.5, "b": 0.5},
        "derived": {"size": "gG * (1 - a) + a * (gQ * b + gS * (1 - b))"},
        "model": {"python": margin, "inputs": [*VARIABLES, "size", "a", "b"]}
        if is_black_box
        else {"expression": expression},
        "analysis": calibration | analysis,
        "sweep": {"grid": {"a": [0.15, 0.25, 0.35, 0.45, 0.55, 0.7], "b": [0, 0.25, 0.5, 0.75, 1]}},
    }


def measured(study: dict[str, Any], workers: int = 4) -> tuple[list[dict[str, Any]], int, float]:
    """The cases, their runs, and the seconds of processor time."""
    started = time.process_time()
    with ThreadPoolExecutor(workers) as executor:
        cases = rd.run(study, None, executor, workers).to_dict()["cases"]
    return cases, sum(case["evaluations"] for case in cases), time.process_time() - started


def one_member(factors: dict[str, float], *, verify: bool) -> int:
    """The runs of FORM for a member in the middle of the family."""
    study = family(is_black_box=True)
    study |= {"parameters": study["parameters"] | factors, "analysis": {"verify": verify}, "sweep": {}}
    return measured(study)[1]


def main(arguments: list[str]) -> int:
    is_met = True
    for verify in (True, False):
        order = "sampled" if verify else "first order"
        cases, _, seconds = measured(family(is_black_box=False, verify=verify))
        exact = cases[0]["design"]
        print(f"{order}, expression: {seconds:.1f} s, " + ", ".join(f"{n} = {v:.3f}" for n, v in exact.items()))
        cases, runs, spent = measured(family(is_black_box=True, verify=verify))
        error = max(abs(cases[0]["design"][name] / value - 1) for name, value in exact.items())
        alone = one_member(exact, verify=verify)
        print(
            f"{order}, black box: {runs} runs, {runs / alone:.1f} times one member's {alone}; "
            f"factors within {error:.1%} of the expression's; {spent:.0f} s",
            flush=True,
        )
        is_met &= seconds < 10 and runs <= 5 * alone
    return 0 if is_met else 1
