"""A cheap NumPy function: our processor time beside that of OpenTURNS, in one process."""

import importlib.util
import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import reliability_dask as rd

CASES, COV = 200, 0.02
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


def timed(works: dict[str, Callable[[], list[float]]], repeats: int) -> dict[str, tuple[float, list[float]]]:
    """The least processor time of each, and its βs. They take turns, so that a busy machine slows all alike."""
    found = dict.fromkeys(works, (math.inf, list[float]()))
    for name, work in list(works.items()) * repeats:
        started, betas = time.process_time(), work()
        found[name] = min(found[name], (time.process_time() - started, betas))
    return found


def compare(size: int) -> None:
    def our_betas(factors: list[float], **analysis: Any) -> Callable[[], list[float]]:
        return lambda: [result.beta for result in ours(size, factors, **analysis)]

    sampled = {f"P_f to a cov of {COV}": our_betas([1.0], method="probability", sampling={"cov": COV})}
    searched = {
        f"{CASES} FORMs, verify = false": our_betas(FACTORS, verify=False),
        f"{CASES} FORMs, checked": our_betas(FACTORS),
    }
    for works, factors, cov, repeats in ((sampled, [1.0], COV, 20), (searched, FACTORS, None, 2)):
        found = timed(works | {"theirs": partial(theirs, size, factors, cov)}, repeats)
        their_time, their_betas = found.pop("theirs")
        for title, (seconds, betas) in found.items():
            times = f"{seconds:.3f} s against {their_time:.3f} s ({seconds / their_time:.1f} times)"
            apart = np.abs(np.subtract(betas, their_betas)).max()
            print(f"{size} variables, {title}: {times}; β within {apart:.0e}", flush=True)


def main(arguments: list[str]) -> int:
    if importlib.util.find_spec("openturns") is None:
        print("This needs OpenTURNS: pip install --target FOLDER --no-deps openturns, and put FOLDER on PYTHONPATH.")
        return 0
    for size in (3, 10):
        compare(size)
    return 0
