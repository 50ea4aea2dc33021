"""Our estimate of the probability beside OpenTURNS' active learning, on the small reference problems.

scripts/benchmark active_learning [SEED]

OpenTURNS is given the model in standard normal space, a Matérn 5/2 process, the U function, subset sampling and a wide
first design. It stops when its surrogate leaves P_f uncertain by 20%, which is our interval at a cov of 0.1.
"""

import importlib.util
import math
import statistics

import numpy as np

from benchmarks.blackbox import BlackBox, problem
from benchmarks.probability import FORM, reference, trial
from reliability_dask.core.problem import Problem
from reliability_dask.study import load_study

WORKERS, MOST_VARIABLES, MOST_RUNS = 8, 6, 150
CLOSE = 1.3  # times the truth, or that share of it


def theirs(name: str, seed: int) -> tuple[float, int, int]:
    """The probability, the runs and the rounds."""
    import openturns as ot
    import openturns.experimental as experimental

    study = load_study(problem(name))
    case, counts = study.case(0), []
    transform, size = Problem.of_case(case, BlackBox()).transform, len(case.variables)

    def g(u: ot.Sample) -> np.ndarray:
        counts.append(len(u))
        x = dict(zip(transform.names, transform.u_to_x(np.asarray(u)).T, strict=True))
        return study.limit_states.at(x | case.parameters, None, len(u)).g()

    ot.RandomGenerator.SetSeed(seed)
    model = ot.PythonFunction(size, 1, func_sample=g)
    first = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(-4, 4)] * size), max(12, 2 * size + 4)).generate()
    covariance, trend = ot.MaternModel([3.0] * size, 2.5), ot.ConstantBasisFactory(size).build()
    fitter = ot.GaussianProcessFitter(first, model(first), covariance, trend)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(size))), ot.Less(), 0.0)
    sampling = ot.SubsetSampling(event)
    sampling.setMaximumOuterSampling(5000)
    sampling.setBlockSize(1)
    learning = experimental.ActiveLearningReliabilityAlgorithm(
        fitter, sampling, experimental.ActiveLearningUFunction(0.0, 2.0)
    )
    learning.setMaximumIterations(MOST_RUNS - len(first))
    learning.setSimulationAlgorithmSeed(seed)
    learning.setConvergenceCriterion(learning.PROBABILITY_UNCERTAINTY)
    learning.setConvergenceCriterionThreshold(0.2)
    try:
        learning.run()
        found = learning.getResult().getProbabilityEstimate()
    except (RuntimeError, TypeError):  # how OpenTURNS says that it gives up
        found = math.nan
    return found, sum(counts), sum(math.ceil(count / WORKERS) for count in counts)


def main(arguments: list[str]) -> int:
    if importlib.util.find_spec("openturns") is None:
        print("This needs OpenTURNS: pip install --target FOLDER --no-deps openturns, and put FOLDER on PYTHONPATH.")
        return 0
    seed, found = int(arguments[0]) if arguments else 1, {"Ours": [], "OpenTURNS": []}
    for name in [name for name in FORM if len(problem(name)["variables"]) <= MOST_VARIABLES]:
        own = trial(reference(name), WORKERS, seed=seed)
        for tool, (probability, runs, rounds) in zip(
            found, ((own.sampled["failure_probability"], own.runs, own.rounds), theirs(name, seed)), strict=True
        ):
            found[tool].append((probability / own.truth, runs, rounds))
            print(f"  {name}, {tool}: {probability / own.truth:.2f} of the truth, {runs} runs", flush=True)
    for tool, rows in found.items():
        ratios, runs, rounds = zip(*rows, strict=True)
        close = sum(1 / CLOSE <= ratio <= CLOSE for ratio in ratios)
        cost = f"{statistics.median(runs):g} runs and {statistics.median(rounds):g} rounds on {WORKERS} workers"
        print(f"{tool}: {close} of {len(rows)} within a factor of {CLOSE}; a median of {cost}")
    return 0
