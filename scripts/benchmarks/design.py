"""Designs: four published problems, invented ones against a nested optimiser, and one size against the release.

scripts/benchmark design [published | sizing | invented [COUNT [FIRST_SEED]]]
"""

import copy
import json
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
RELEASED = json.loads(Path(__file__).with_name("sizing_rounds.json").read_text())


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


def published(name: str) -> tuple[Run, Run]:
    """On 64 workers with the checks, and on one without."""
    study = PUBLISHED[name][0]
    return solve(study, 64), solve(with_analysis(study, verify=False), 1)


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
    wrong = 0
    for name, (_, cost, runs, rounds) in PUBLISHED.items():
        wide, narrow = published(name)
        wrong += sum(not is_right(run.result, cost) for run in (wide, narrow))
        costs = " and ".join(f"{run.result.get('objective') or np.nan:.6g}" for run in (wide, narrow))
        print(
            f"{name}: cost {costs} for {cost:g}; {wide.rounds} rounds on 64 workers for {rounds}; "
            f"{narrow.evaluations} runs on 1 with verify = false for {runs}"
        )
    return wrong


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


def _report_invented(count: int = 18, first: int = 100) -> int:
    """Where the two disagree, the nested optimiser starts again from this method's answer."""
    wrong, rounds, runs, excesses, feasible = [], [], [], [], 0
    for seed in range(first, first + count):
        study = invented(seed)
        peer, wide, narrow = nested(study), solve(study, 64), solve(with_analysis(study, verify=False), 1)
        cost, found = peer.cost, wide.result.get("design")
        if found and (cost is None or wide.result["objective"] < cost):
            cost = nested(study, list(found.values())).cost
        shape = f"{len(study['analysis']['solve_for'])} sizes, {len(study['model']['expression'])} limit states"
        costs = " and ".join(f"{run.result.get('objective') or np.nan:.5g}" for run in (wide, narrow))
        print(
            f"  {seed}, {shape}: cost {costs} for {cost or np.nan:.5g}; "
            f"{wide.rounds} rounds for {peer.rounds}; {narrow.evaluations} runs for {peer.runs}",
            flush=True,
        )
        if cost is None:
            wrong += [seed] * any(run.result["status"] != "target-unreachable" for run in (wide, narrow))
            continue
        wrong += [seed] * (not (is_right(wide.result, cost) and is_right(narrow.result, cost)))
        excesses += [run.result["objective"] / cost - 1 for run in (wide, narrow) if run.result.get("design")]
        feasible += 1
        rounds.append((wide.rounds, peer.rounds))
        runs.append((narrow.evaluations, peer.runs))
    print(f"{count} invented problems, {feasible} feasible: wrong {wrong}; at most {max(excesses):.3%} dearer")
    for name, pairs in (("rounds on 64 workers", rounds), ("runs on 1 with verify = false", runs)):
        own, ratios = [ours for ours, _ in pairs], [ours / theirs for ours, theirs in pairs]
        print(
            f"  {name}: median {np.median(own):g}, at most {max(own)}; "
            f"{geometric_mean(ratios):.2f} of the nested optimiser's, at most {max(ratios):.2f}"
        )
    return len(wrong)


def main(arguments: list[str]) -> int:
    part = arguments[0] if arguments else None
    wrong = _report_published() if part in (None, "published") else 0
    wrong += _report_sizing() if part in (None, "sizing") else 0
    wrong += _report_invented(*map(int, arguments[1:])) if part in (None, "invented") else 0
    return int(wrong > 0)
