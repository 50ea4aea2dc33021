"""A model that returns very many members as one array: the search's slowest step, and its memory.

scripts/benchmark envelopes [PIECES]
"""

import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import reliability_dask as rd
from benchmarks.timing import timed_steps

VARIABLES, LOG_STD, WORKERS = 20, 0.1, 64


def members(count: int) -> tuple[dict[str, Any], float]:
    """A study and its β. Each member's use is a product of powers of lognormal variables, so its own β is known."""
    rng = np.random.default_rng(0)
    powers = rng.normal(size=(count, VARIABLES)) * (rng.random((count, VARIABLES)) < 0.3) + 0.3
    betas = 3 + 6 * rng.random(count) ** 0.5
    at_median = np.exp(-betas * LOG_STD * np.linalg.norm(powers, axis=1))

    def model(**inputs: float) -> dict[str, Any]:
        return {"use": at_median * np.exp(powers @ np.log(list(inputs.values())))}

    variables = {f"x{i}": {"distribution": "lognormal", "median": 1, "log_std": LOG_STD} for i in range(VARIABLES)}
    return {"variables": variables, "model": {"python": model, "limit_state": "1 - max(use)"}}, float(betas.min())


def main(arguments: list[str]) -> int:
    count = int(arguments[0]) if arguments else 100_000
    study, beta = members(count)
    with timed_steps() as seconds, ThreadPoolExecutor(1) as thread, TemporaryDirectory() as folder:
        result = rd.run(study, Path(folder, "members.zarr"), thread, WORKERS)[0]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{count:,} pieces of {VARIABLES} variables: β = {result.beta:.4f} for {beta:.4f}, in {len(seconds)} steps")
    print(f"The slowest took {max(seconds):.1f} s of processor time, and the process at most {megabytes:.0f} MB")
    return 0
