"""Whether `design_points = "all"` finds every tied design point of the reference problems."""

import numpy as np

from benchmarks.blackbox import ANSWERS, problem, solve


def ties_missed(workers: int) -> list[str]:
    def is_missed(name: str) -> bool:
        points = solve(problem(name, design_points="all"), workers).result.get("design_points", [])
        found = np.array([list(point["design_point_u"].values()) for point in points])
        tied = ANSWERS[name]["local_design_points_u"][: ANSWERS[name]["global_design_points"]]
        return not points or any(np.linalg.norm(found - point, axis=1).min() > 0.1 for point in tied)

    # The ripple of noisy-frame makes ties that are one and the same point.
    return [name for name, answer in ANSWERS.items() if answer["global_design_points"] > 1 and is_missed(name)]


def main(arguments: list[str]) -> int:
    for workers in (64, 1):
        print(f"{workers} workers: tied design points missed in {ties_missed(workers)}")
    return 0
