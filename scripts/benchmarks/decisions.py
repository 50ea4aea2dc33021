"""Sampling and tied design points on the reference problems.

scripts/benchmark decisions [SEEDS]
"""

from collections import Counter
from typing import Any

import numpy as np

from benchmarks.blackbox import ANSWERS, problem, solve

FORM = [name for name, answer in ANSWERS.items() if "beta" in answer]


def _sampled(name: str, seed: int) -> dict[str, Any]:
    content = problem(name, design_points="all", sampling={"cov": 0.1, "seed": seed})
    return solve(content, 64).result.get("sampling") or {"trusted": False, "evaluations": 0}


def sampling_on_references() -> tuple[list[str], list[str], int]:
    """Those beyond three standard deviations, those not to be trusted, and the most samples taken."""
    found = {name: _sampled(name, 0) for name in FORM}
    trusted = {name: each for name, each in found.items() if each["trusted"]}
    missed = [
        name
        for name, each in trusted.items()
        if abs(each["failure_probability"] - ANSWERS[name]["pf_true"]) > 3 * each["cov"] * each["failure_probability"]
    ]
    return missed, [name for name in found if name not in trusted], max(each["evaluations"] for each in found.values())


def ties_missed(workers: int) -> list[str]:
    def is_missed(name: str) -> bool:
        points = solve(problem(name, design_points="all"), workers).result.get("design_points", [])
        found = np.array([list(point["design_point_u"].values()) for point in points])
        tied = ANSWERS[name]["local_design_points_u"][: ANSWERS[name]["global_design_points"]]
        return not points or any(np.linalg.norm(found - point, axis=1).min() > 0.1 for point in tied)

    # The ripple of noisy-frame makes ties that are one and the same point.
    return [name for name, answer in ANSWERS.items() if answer["global_design_points"] > 1 and is_missed(name)]


def main(arguments: list[str]) -> int:
    missed, disowned, most = sampling_on_references()
    print(f"Sampling, {len(FORM)} problems: missed {missed}, not to be trusted {disowned}, at most {most} samples")
    covered, trials, seeds = Counter[str](), Counter[str](), int(arguments[0]) if arguments else 20
    for name in (name for name in FORM if name not in disowned):
        for each in (_sampled(name, seed) for seed in range(1, seeds + 1)):
            trials[name] += each["trusted"]
            covered[name] += each["trusted"] and each["lower"] <= ANSWERS[name]["pf_true"] <= each["upper"]
    worst = sorted(trials, key=lambda name: covered[name] / (trials[name] or 1))[:4]
    print(
        f"95% intervals over {seeds} seeds: {covered.total() / trials.total():.1%} of {trials.total()} cover the truth"
    )
    print("  the least:", ", ".join(f"{name} {covered[name]} of {trials[name]}" for name in worst))
    for workers in (64, 1):
        print(f"{workers} workers: tied design points missed in {ties_missed(workers)}")
    return 0
