"""A cheap NumPy function: our processor time beside that of OpenTURNS, in one process."""

import importlib.util
import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import reliability_dask as rd

CASES, COV, REPEATS = 200, 0.02, 5
FACTORS = np.linspace(0.9, 1.1, CASES).tolist()
BLOCK = 1000  # samples in each of OpenTURNS's calls


def moments(size: int) -> list[tuple[str, float, float]]:
    """Resistances that act together, then a dead load and a live one: the family, the mean and the std."""
    resistance = 340 if size == 3 else 305
    return [("lognormal", resistance, 0.1 * resistance)] * (size - 2) + [("normal", 100, 10), ("gumbel", 80, 20)]


def margin(x: np.ndarray, k: Any) -> np.ndarray:
    """`x` has a row a variable."""
    return np.sqrt((x[:-2] ** 2).mean(axis=0)) - k * (x[-2] + x[-1])


def ours(size: int, factors: list[float], **analysis: Any) -> rd.Outcome:
    names = [f"x{i}" for i in range(size)]
    tables = [{"distribution": family, "mean": mean, "std": std} for family, mean, std in moments(size)]
    model = {"python": lambda k, **x: margin(np.array([x[name] for name in names]), k), "vectorised": True}
    study = {"variables": dict(zip(names, tables, strict=True)), "parameters": {"k": 1.0}, "model": model}
    return rd.run(study | {"analysis": analysis} | ({"sweep": {"grid": {"k": factors}}} if len(factors) > 1 else {}))


def theirs(size: int, factors: list[float], cov: float | None = None) -> list[float]:
    """FORM's β for each factor, or with `cov` that of importance sampling about its design point."""
    import openturns as ot

    families = {
        "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
        "gumbel": lambda mean, std: ot.GumbelMuSigma(mean, std).getDistribution(),
        "normal": ot.Normal,
    }
    joint, betas = ot.JointDistribution([families[family](mean, std) for family, mean, std in moments(size)]), []
    for k in factors:
        function = ot.PythonFunction(size, 1, func_sample=lambda x, k=k: margin(np.asarray(x).T, k)[:, None])
        event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(joint)), ot.Less(), 0.0)
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(joint.getMean())
        (form := ot.FORM(solver, event)).run()
        if cov is None:
            betas.append(form.getResult().getHasoferReliabilityIndex())
            continue
        sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
        sampling.setBlockSize(BLOCK)
        sampling.setMaximumOuterSampling(1000)
        sampling.setMaximumCoefficientOfVariation(cov)
        sampling.run()
        betas.append(-statistics.NormalDist().inv_cdf(sampling.getResult().getProbabilityEstimate()))
    return betas


def timed(work: Callable[[], list[float]], repeats: int) -> tuple[float, list[float]]:
    """The least processor time, and the βs."""
    least = math.inf
    for _ in range(repeats):
        started, betas = time.process_time(), work()
        least = min(least, time.process_time() - started)
    return least, betas


def compare(size: int) -> None:
    def our_betas(factors: list[float], **analysis: Any) -> Callable[[], list[float]]:
        return lambda: [result.beta for result in ours(size, factors, **analysis)]

    sampled = timed(lambda: theirs(size, [1.0], COV), REPEATS)
    searched = timed(lambda: theirs(size, FACTORS), 2)
    rows = {
        f"P_f to a cov of {COV}": (our_betas([1.0], method="probability", sampling={"cov": COV}), REPEATS, sampled),
        f"{CASES} FORMs, verify = false": (our_betas(FACTORS, verify=False), 2, searched),
        f"{CASES} FORMs, checked": (our_betas(FACTORS), 1, searched),
    }
    for title, (work, repeats, (their_time, their_betas)) in rows.items():
        seconds, betas = timed(work, repeats)
        times = f"{seconds:.3f} s against {their_time:.3f} s ({seconds / their_time:.1f} times)"
        print(f"{size} variables, {title}: {times}; β within {np.abs(np.subtract(betas, their_betas)).max():.0e}")


def main(arguments: list[str]) -> int:
    if importlib.util.find_spec("openturns") is None:
        print("This needs OpenTURNS: pip install --target FOLDER --no-deps openturns, and put FOLDER on PYTHONPATH.")
        return 0
    for size in (3, 10):
        compare(size)
    return 0
