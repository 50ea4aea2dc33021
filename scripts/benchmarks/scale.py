"""The search's own time and memory with many variables."""

import resource
from typing import Any

from benchmarks.blackbox import solve

FAMILIES = ("lognormal", "gumbel", "normal", "weibull")


def wide_problem(size: int) -> dict[str, Any]:
    """Mixed marginals, each correlated with the next, in a g that no local model fits exactly."""
    variables = {f"x{i}": {"distribution": FAMILIES[i % 4], "mean": 1.0, "cov": 0.1} for i in range(size)}
    terms = " + ".join(f"x{i}**2 / x{(i + 3) % size}" for i in range(0, size, 2))
    g = f"{size / 2 * 1.02 + 0.8 * size**0.5} - ({terms})"
    pairs = [[f"x{i}", f"x{i + 1}", 0.2] for i in range(size - 1)]
    return {"variables": variables, "correlation": {"pairs": pairs}, "model": {"expression": g}}


def main(arguments: list[str]) -> int:
    for size in (20, 20, 100, 1000):  # the first pays for the imports
        run = solve(wide_problem(size), 64)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        found = f"{run.result['status']} in {run.rounds} rounds"
        print(
            f"{size} variables: {found}; the slowest step took {run.slowest_step:.3f} s; at most {megabytes:.0f} MB",
            flush=True,
        )
    return 0
