"""Designs: four published problems, invented ones against two baselines, and one size against the release.

scripts/benchmark design [published | sizing | invented [COUNT [FIRST_SEED]]]
"""

import copy
import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.blackbox import ANSWERS, Run, geometric_mean, problem, solve
from benchmarks.design_baselines import nested, sora
from benchmarks.invented_designs import invented

COST_TOLERANCE, BETA_TOLERANCE = 0.002, 0.01
SIZEABLE = [name for name, answer in ANSWERS.items() if answer.get("beta", 0) >= 0.5]
PLAIN = [
    name for name in SIZEABLE if ANSWERS[name]["smooth_at_design_point"] and len(ANSWERS[name]["local_betas"]) == 1
]
# The rounds that the first release took for each of those, by the number of workers.


def _variables(distribution: str, **moments: tuple[float, float]) -> dict[str, Any]:
    return {name: {"distribution": distribution, "mean": mean, "std": std} for name, (mean, std) in moments.items()}


def _design(cost: str, bounds: dict[str, list[float]], **keys: Any) -> dict[str, Any]:
    return {"method": "design", "solve_for": list(bounds), "bounds": bounds, "minimise": cost, **keys}


# Each study with its least cost, and the runs and rounds on 64 workers of a plain SORA that makes no checks.
PUBLISHED: dict[str, tuple[dict[str, Any], float, int, int]] = {
    "short column": (
        {
            "variables": _variables("normal", P=(500, 100), M=(2000, 400)) | _variables("lognormal", Y=(5, 0.5)),
            "correlation": {"pairs": [["P", "M", 0.5]]},
            "parameters": {"b": 10, "h": 15},
            "model": {"expression": "1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y))**2"},
            "analysis": _design("b * h", {"b": [5, 15], "h": [15, 25]}, target_beta=2.5),
        },
        *(216.712, 82, 26),
    ),
    "cantilever": (
        {
            "variables": _variables("normal", R=(40000, 2000), E=(2.9e7, 1.45e6), X=(500, 100), Y=(1000, 100)),
            "parameters": {"w": 2.5, "t": 2.5},
            "model": {
                "expression": {
                    "stress": "1 - (600 * Y / (w * t**2) + 600 * X / (w**2 * t)) / R",
                    "tip": "1 - 4 * 100**3 / (E * w * t) * sqrt((Y / t**2)**2 + (X / w**2)**2) / 2.2535",
                }
            },
            "analysis": _design("w * t", {"w": [1, 4], "t": [1, 4]}, target_beta={"stress": 3, "tip": 3}),
        },
        *(9.520, 165, 29),
    ),
    "three constraints": (
        {
            "variables": _variables("normal", X1=(4, 0.3), X2=(5, 0.3)),
            "model": {
                "expression": {
                    "g1": "X1**2 * X2 / 20 - 1",
                    "g2": "(X1 + X2 - 5)**2 / 30 + (X1 - X2 - 12)**2 / 120 - 1",
                    "g3": "80 / (X1**2 + 8 * X2 + 5) - 1",
                }
            },
            "analysis": _design(
                "X1.mean + X2.mean", {"X1.mean": [0, 10], "X2.mean": [0, 10]}, target_beta={"g1": 3, "g2": 3, "g3": 3}
            ),
        },
        *(6.726, 209, 28),
    ),
    "column buckling": (
        {
            "variables": _variables("lognormal", k=(0.6, 0.06), E=(1e4, 500), L=(3000, 30)),
            "parameters": {"b": 350, "h": 300},
            "model": {"expression": "k * pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6"},
            "analysis": _design(
                "b * h", {"b": [150, 350], "h": [150, 350]}, subject_to=["h <= b"], target_probability=0.05
            ),
        },
        *(56860, 40, 13),
    ),
}


def with_analysis(study: dict[str, Any], **analysis: Any) -> dict[str, Any]:
    changed = copy.deepcopy(study)
    changed["analysis"] |= analysis
    return changed


def is_right(result: dict[str, Any], cost: float) -> bool:
    if result["status"] != "converged" or abs(result["objective"] / cost - 1) > COST_TOLERANCE:
        return False
    own = result["limit_states"].values()
    return all(each["beta"] is None or each["beta"] >= each["target_beta"] - BETA_TOLERANCE for each in own)


def wide_and_narrow(study: dict[str, Any]) -> tuple[Run, Run]:
    """On 64 workers with the checks, and on one without."""
    return solve(study, 64), solve(with_analysis(study, verify=False), 1)


def judged(study: dict[str, Any], result: dict[str, Any], least: float | None) -> str:
    """Against the nested optimiser's least cost. Where they differ, that starts again from this design."""
    if not result.get("design"):
        return "right" if least is None and result["status"] == "target-unreachable" else "wrong"
    if least is not None and is_right(result, least):
        return "right"
    nearby = nested(study, list(result["design"].values())).cost
    if nearby is None or not is_right(result, nearby):
        return "wrong"
    return "a dearer local optimum" if least is not None and least < nearby else "a cheaper local optimum"


def with_margin(name: str) -> dict[str, Any]:
    """A reference problem with a margin to size, whose answer is 0 for the problem's own β."""
    answer, content = ANSWERS[name], problem(name)
    content["model"]["expression"] += f" + {abs(answer['g_at_median'])!r} * margin"
    content["parameters"] = content.get("parameters", {}) | {"margin": 0.1}
    content["analysis"] = {"method": "design", "solve_for": "margin", "bounds": [-0.3, 0.5]}
    return with_analysis(content, target_beta=answer["beta"])


def sizing_ratios(workers: int, names: list[str]) -> dict[str, float]:
    """Rounds, over those of the first release. Infinite for a wrong size, or a β below its target."""
    ratios = {}
    for name in names:
        sized = solve(with_margin(name), workers)
        result = sized.result
        is_sized = result["status"] == "converged" and abs(result["design"]["margin"]) < 0.01
        is_safe = is_sized and result["beta"] >= ANSWERS[name]["beta"]
        ratios[name] = sized.rounds / RELEASED[str(workers)][name] if is_safe else np.inf
    return ratios


def _report_published() -> int:
    """The SORA that is run here is to take no more than the baseline did, so that it is as hard to beat."""
    wrong = 0
    for name, (study, cost, runs, rounds) in PUBLISHED.items():
        (wide, narrow), plain = wide_and_narrow(study), sora(study)
        wrong += sum(not is_right(run.result, cost) for run in (wide, narrow))
        print(
            f"{name}: cost {_costs(wide, narrow)} for {cost:g}; {wide.rounds} rounds on 64 workers for {rounds}; "
            f"{narrow.evaluations} runs on 1 with verify = false for {runs}; "
            f"SORA here: {plain.rounds} rounds, {plain.runs} runs"
        )
    return wrong


def _costs(*runs: Run) -> str:
    return " and ".join(f"{run.result.get('objective') or np.nan:.6g}" for run in runs)


def _report_sizing() -> int:
    wrong = 0
    for workers in (64, 1):
        for kind, names in (("plain", PLAIN), ("other", [name for name in SIZEABLE if name not in PLAIN])):
            ratios = sizing_ratios(workers, names)
            over, mean = {name: round(r, 2) for name, r in ratios.items() if r > 1}, geometric_mean(ratios.values())
            print(
                f"{workers} workers: {len(ratios)} {kind} problems in {mean:.2f} of the release's rounds; more: {over}"
            )
            wrong += np.isinf(mean)
    return wrong


def _report_invented(count: int = 20, first: int = 100) -> int:
    """The ratios are over the problems on which that baseline found a design."""
    verdicts: Counter[str] = Counter()
    pairs: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
    for seed in range(first, first + count):
        study = invented(seed)
        (wide, narrow), peer, plain = wide_and_narrow(study), nested(study), sora(study)
        own = [judged(study, run.result, peer.cost) for run in (wide, narrow)]
        verdicts.update(own)
        shape = f"{len(study['analysis']['solve_for'])} sizes, {len(study['model']['expression'])} limit states"
        print(
            f"  {seed}, {study['name']}, {shape}: {' and '.join(own)}; "
            f"cost {_costs(wide, narrow)} for {peer.cost or np.nan:.6g} (SORA {plain.cost or np.nan:.6g}); "
            f"{wide.rounds} rounds for {peer.rounds} ({plain.rounds}); "
            f"{narrow.evaluations} runs for {peer.runs} ({plain.runs})",
            flush=True,
        )
        for name, baseline in (("the nested optimiser", peer), ("SORA", plain)):
            if baseline.cost is not None:
                pairs["rounds on 64 workers", name].append((wide.rounds, baseline.rounds))
                pairs["runs on 1 with verify = false", name].append((narrow.evaluations, baseline.runs))
    print(f"{count} invented problems, on 64 workers and on 1: {dict(verdicts)}")
    for (what, name), found in sorted(pairs.items()):
        ours, theirs = np.array(found).T
        print(
            f"  {what}, median {np.median(ours):g} for {np.median(theirs):g} of {name} on {len(found)}: "
            f"{geometric_mean(ours / theirs):.2f} times, at most {max(ours / theirs):.2f}; "
            f"over half on {sum(2 * ours > theirs)}, and more on {sum(ours > theirs)}"
        )
    return verdicts["wrong"]


def main(arguments: list[str]) -> int:
    part = arguments[0] if arguments else None
    wrong = _report_published() if part in (None, "published") else 0
    wrong += _report_sizing() if part in (None, "sizing") else 0
    wrong += _report_invented(*map(int, arguments[1:])) if part in (None, "invented") else 0
    return int(wrong > 0)
