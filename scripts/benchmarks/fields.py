"""The time and memory that it takes to set up a random field on 20,000 points."""

import json
import resource
import subprocess
import sys
import time

import numpy as np

# The points along each side, the sides' lengths, the correlation and its lengths.
FIELDS = {
    "line": ((20_000,), (200,), "exponential", [2]),
    "section, 40 × 10 m": ((200, 100), (40, 10), "exponential", [20, 2]),
    "section, 100 × 20 m": ((200, 100), (100, 20), "exponential", [20, 2]),
    "section, smooth": ((200, 100), (100, 20), "gaussian", [20, 2]),
    "block": ((40, 25, 20), (40, 25, 10), "matern", [20, 20, 2]),
}


def set_up(name: str) -> dict[str, float]:
    from reliability_dask.study import load_study

    counts, sides, correlation, length = FIELDS[name]
    axes = np.meshgrid(*(np.linspace(0, side, count) for count, side in zip(counts, sides, strict=True)))
    field = {"points": np.column_stack([axis.ravel() for axis in axes]), "correlation": correlation, "length": length}
    cu = {"distribution": "lognormal", "mean": 40, "cov": 0.3, "field": field}
    started = time.process_time()
    kept = load_study({"variables": {"cu": cu}, "model": {"expression": "mean(cu) - 30"}}).record.variables["cu"][
        "field"
    ]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"seconds": time.process_time() - started, "MB": megabytes, "terms": kept["terms"], "kept": kept["variance"]}


def main(arguments: list[str]) -> int:
    for name in [each for each in FIELDS if not arguments or any(word in each for word in arguments)]:
        # A process for each, since the peak of memory is the process's.
        found = json.loads(subprocess.run([sys.executable, __file__, name], capture_output=True, check=True).stdout)
        cost = f"{found['seconds']:.1f} s of processor time, {found['MB']:.0f} MB"
        print(f"{name}: {found['terms']} terms keep {found['kept']:.3f} of the variance; {cost}", flush=True)
    return 0


if __name__ == "__main__":
    print(json.dumps(set_up(sys.argv[1])))
