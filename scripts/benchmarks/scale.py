"""The search's own time and memory with many variables."""

import resource
from typing import Any

from benchmarks.blackbox import solve

FAMILIES = ("lognormal", "gumbel", "normal", "weibull")


def wide_problem(size: int, cov: float) -> dict[str, Any]:
    """Mixed marginals, each correlated with the next, in a g that no local model fits exactly."""
    variables = {f"x{i}": {"distribution": FAMILIES[i % 4], "mean": 1.0, "cov": cov} for i in range(size)}
    terms = " + ".join(f"x{i}**2 / x{(i + 3) % size}" for i in range(0, size, 2))
    g = f"{size / 2 * (1 + 2 * cov**2) + (5 if cov < 0.1 else 8) * cov * size**0.5} - ({terms})"
    pairs = [[f"x{i}", f"x{i + 1}", 0.2] for i in range(size - 1)]
    return {"variables": variables, "correlation": {"pairs": pairs}, "model": {"expression": g}}


def main(arguments: list[str]) -> int:
    solve(wide_problem(4, 0.03), 64)  # pays for the imports
    # With more scatter, any one variable can cause failure, and there are about ten rival design points.
    for size, cov in ((20, 0.03), (20, 0.1), (100, 0.03), (1000, 0.01)):
        run = solve(wide_problem(size, cov), 64)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        found = f"{run.result['status']} in {run.rounds} rounds"
        print(
            f"{size} variables, cov {cov}: {found}; slowest step {run.slowest_step:.3f} s; {megabytes:.0f} MB",
            flush=True,
        )
    return 0
