"""How much longer a study takes when one run in twenty takes thirty times as long, through the real driver.

The wait runs from the first run's start to the result. A point is slow or not by its inputs, as near collapse, so
sending it twice does not help.
"""

import statistics
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import reliability_dask as rd
from benchmarks.blackbox import ANSWERS, error_of, problem
from reliability_dask.expressions import parse_expression

RUN, SLOWER, SHARE, WORKERS, VARIABLES = 1.0, 30, 1 / 20, 64, 6


def waited(name: str, seed: int | None) -> tuple[float, bool]:
    """In runs' times, and whether the answer is right. With no seed, no run is slow."""
    study, starts, over = problem(name), [], threading.Event()
    g = parse_expression(study["model"]["expression"], "g")

    def model(**inputs: float) -> float:
        starts.append(time.monotonic())
        is_slow = seed is not None and zlib.crc32(repr((seed, inputs)).encode()) < SHARE * 2**32
        over.wait(RUN * (SLOWER if is_slow else 1))
        return float(g.evaluate(inputs, 1)[0])

    with ThreadPoolExecutor(WORKERS) as threads:
        result: dict[str, Any] = rd.run(study | {"model": {"python": model}}, None, threads, WORKERS)[0].to_dict()
        ended = time.monotonic()
        over.set()
    return (ended - starts[0]) / RUN, error_of(result, ANSWERS[name]) < 1e-3


def main(arguments: list[str]) -> int:
    seeds = range(int(arguments[0]) if arguments else 10)
    names = [name for name in ANSWERS if len(problem(name)["variables"]) == VARIABLES]
    ratios, right = [], 0
    for name in names:
        usual, trials = waited(name, None)[0], [waited(name, seed) for seed in seeds]
        ratios += [wait / usual for wait, _ in trials]
        right += sum(is_right for _, is_right in trials)
        print(f"{name}: {usual:.1f} runs' time, and with stragglers {', '.join(f'{wait:.1f}' for wait, _ in trials)}")
    print(f"The mean wait is {statistics.mean(ratios):.2f} times that without them; {right} of {len(ratios)} are right")
    return 0
