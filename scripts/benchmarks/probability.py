"""`method = "probability"`: its cost beside the peers', the honesty of its intervals, and what old runs save.

scripts/benchmark probability [PART] [SEEDS [FIRST_SEED]]

PART is references, invented, direct, reuse or fragility; all of them by default.
"""

import math
import statistics
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import reliability_dask as rd
from benchmarks.blackbox import ANSWERS, COLLAPSE, geometric_mean, problem
from benchmarks.invented import KINDS
from benchmarks.true_probability import RESPONSES, Problem, invent, known
from reliability_dask import methods
from reliability_dask.core.batches import Batch, Values
from reliability_dask.distributions import transform_of
from reliability_dask.driver.known.archive import BlackBoxArchive
from reliability_dask.driver.known.points import columns_of
from reliability_dask.expressions import parse_expression
from reliability_dask.methods.steps import Ask
from reliability_dask.records.packing import pack, unpack
from reliability_dask.study import load_study

FORM = [name for name, answer in ANSWERS.items() if "pf_true" in answer]
SMALL = [name for name in FORM if len(problem(name)["variables"]) <= 20]
BUDGETS = {"rp63": 30_000}
# The runs of release 1.0 (all design points, then sampling) where it needed most: medians of seeds 0 to 2, 64 workers.
RELEASED = {
    "rp63": 31_352,
    "damped-oscillator": 6301,
    "rp25": 3835,
    "rp31": 3202,
    "quartic": 2472,
    "damped-oscillator-weak": 2147,
    "every-family": 2046,
    "rp28": 1369,
    "gumbel-far-tail": 1367,
    "rp54": 1330,
}
MUST_BE_RIGHT = ("rp55", "rp25", "damped-oscillator", "damped-oscillator-weak", "rp63")
SWEPT = ("axial-bar", "cracked-pipe", "mixed-three", "beam-si-units", "pulse-oscillator", "portal-frame", "truss")
PIER = {
    "variables": {
        "drift": {"distribution": "lognormal", "mean": 0.012, "cov": 0.2},
        "record": {"distribution": "lognormal", "mean": 1, "cov": 0.35},
        "stiffness": {"distribution": "lognormal", "mean": 1, "cov": 0.15},
        "damping": {"distribution": "uniform", "lower": 0.02, "upper": 0.07},
    },
    "parameters": {"pga": 0.15, "limit": 0.0},
    "model": {
        "expression": "limit - (0.022 * record * pga**1.1 * sqrt(0.1 / (0.05 + damping) / stiffness)"
        " + 0.001 * record**2 * pga - drift)"
    },
}
FAR_OFF = 4.0  # standard deviations


@dataclass(frozen=True)
class Trial:
    name: str
    truth: float
    sampled: dict[str, Any]
    runs: int
    rounds: int

    @property
    def covers(self) -> bool:
        return self.sampled["lower"] is not None and self.sampled["lower"] <= self.truth <= self.sampled["upper"]

    @property
    def is_wrong(self) -> bool:
        """Trusted, and far off."""
        found = self.sampled["failure_probability"]
        return self.sampled["trusted"] and abs(found - self.truth) > FAR_OFF * self.sampled["cov"] * found


def reference(name: str) -> Problem:
    return Problem(name, problem(name), ANSWERS[name]["pf_exact"] or ANSWERS[name]["pf_true"])


def trial(task: Problem, workers: int, archive: BlackBoxArchive | None = None, **sampling: Any) -> Trial:
    """The model is a black box: the method sees the value of g, and nothing of its formula."""
    sampling = {"max_evaluations": BUDGETS.get(task.name, 5000), **sampling}
    loaded = load_study(task.study | {"analysis": {"method": "probability", "sampling": sampling}})
    archive = archive or BlackBoxArchive()
    case, runs, rounds = replace(loaded.case(0), archive=archive, has_model=True), 0, 0
    step = methods.start(case, workers)
    while isinstance(step, Ask):
        x = step.batch.x
        g = loaded.limit_states.evaluate(columns_of(case, step.batch), None, len(x))
        g = task.distort(x, g) if task.distort else g
        values = Values(np.where(g == COLLAPSE, np.nan, g), np.zeros(len(x), bool), (g == COLLAPSE).any(axis=1))
        archive.add(step.batch, values)
        runs, rounds = runs + len(x), rounds + math.ceil(len(x) / workers)
        step = methods.advance(case, unpack(pack(step.state)), values, workers)
    return Trial(task.name, task.probability, dict(step.result.result["sampling"]), runs, rounds)


def _median(trials: Iterable[Trial], what: str) -> float:
    """Over the problems, of each one's median over the seeds."""
    by_name: dict[str, list[int]] = {}
    for each in trials:
        by_name.setdefault(each.name, []).append(getattr(each, what))
    return statistics.median(map(statistics.median, by_name.values()))


def _honesty(trials: list[Trial]) -> str:
    names = [each.name for each in trials if not each.covers]
    missed = ", ".join(f"{name} {names.count(name)}" for name in dict.fromkeys(names)) or "none"
    return (
        f"{np.mean([each.covers for each in trials]):.1%} of {len(trials)} intervals cover the truth; "
        f"{sum(not each.sampled['trusted'] for each in trials)} are not trusted; trusted and far off: "
        f"{[each.name for each in trials if each.is_wrong]}; missed: {missed}"
    )


def references(seeds: range) -> None:
    """Half the seeds on 64 workers, and half on 8."""
    for workers, what, own_seeds in ((64, "rounds", seeds[::2]), (8, "runs", seeds[1::2])):
        trials = [trial(reference(name), workers, seed=seed) for name in FORM for seed in own_seeds]
        small = [each for each in trials if each.name in SMALL]
        print(f"{workers} workers, {len(SMALL)} problems of up to 20 variables: median {_median(small, what):g} {what}")
        print(f"  {_honesty(trials)}")
        ratios = {
            name: _median((t for t in trials if t.name == name), "runs") / runs for name, runs in RELEASED.items()
        }
        print(f"  the hardest, over release 1.0's runs: {', '.join(f'{n} {r:.2f}' for n, r in ratios.items())}")
        for name in MUST_BE_RIGHT:
            own = [each for each in trials if each.name == name]
            found = [each.sampled["failure_probability"] / each.truth for each in own]
            print(f"  {name}: {min(found):.2f} to {max(found):.2f} of the truth, in {_median(own, 'runs'):g} runs")
    for peer in dict.fromkeys(peer for name in SMALL for peer in ANSWERS[name].get("peers_probability", ())):
        own = [ANSWERS[name]["peers_probability"][peer] for name in SMALL if peer in ANSWERS[name]["peers_probability"]]
        runs, rounds = (statistics.median(each[key] for each in own) for key in ("evaluations", "rounds"))
        print(f"{peer}, on the {len(own)} that it got within 30%: median {runs:g} runs and {rounds:g} rounds")


def invented(seeds: range) -> None:
    for shaped, count in ((False, len(KINDS)), (True, len(RESPONSES))):
        numbers = range(count * seeds.start, count * seeds.stop)
        trials = [trial(invent(number, shaped=shaped), (64, 8)[number // count % 2], seed=number) for number in numbers]
        print(f"Invented {'responses' if shaped else 'formulas'}, on 64 and 8 workers by turns: {_honesty(trials)}")
        for kind in dict.fromkeys(each.name.partition("-")[0] for each in trials):
            print(f"  {kind}: median {_median((t for t in trials if t.name.startswith(kind)), 'runs'):g} runs")


def direct(seeds: range) -> None:
    trials = [trial(reference(name), 64, seed=seed, surrogate=False) for name in FORM for seed in seeds]
    print(f"Without a surrogate: median {_median(trials, 'runs'):g} runs; {_honesty(trials)}")


def _edits(task: Problem) -> Iterator[tuple[str, Problem, float]]:
    """Each with what it adds to g. Failure is a response of 1, which is 0 at the median and is then allowed 1.1."""
    loaded = load_study(task.study | {"analysis": {}})
    case = loaded.case(0)
    median = Batch(transform_of(case).u_to_x(np.zeros((1, len(case.variables)))), "")
    distort = task.distort or (lambda _, g: g)
    shift = 0.1 * abs(float(distort(median.x, loaded.limit_states.evaluate(columns_of(case, median), None, 1))[0, 0]))
    yield "threshold", known(f"{task.name}+threshold", task.study, lambda x, g: distort(x, g) + shift), shift
    wider = {
        name: {key: 1.1 * value if key in ("std", "cov", "log_std") else value for key, value in keys.items()}
        for name, keys in task.study["variables"].items()
    }
    name = next((n for n in wider if wider[n] != task.study["variables"][n]), None)
    if name is not None:
        study = task.study | {"variables": task.study["variables"] | {name: wider[name]}}
        yield "std", known(f"{task.name}+std", study, task.distort), 0.0


def reuse(seeds: range) -> None:
    after: dict[str, list[Trial]] = {"threshold": [], "std": []}
    others = [invent(number, shaped=shaped) for shaped in (False, True) for number in seeds]
    for task in (*map(reference, SMALL), *others):
        trial(task, 8, before := BlackBoxArchive(), seed=seeds.start)
        for edit, changed, shift in _edits(task):
            archive = BlackBoxArchive()
            archive.answered = [replace(each, g=each.g + shift) for each in before.answered]
            if changed.probability:
                after[edit].append(trial(changed, 8, archive, seed=seeds.start))
    for edit, trials in after.items():
        runs = [each.runs for each in trials if each.name.partition("+")[0] in SMALL]
        print(
            f"After 10% more in a {edit}, on 8 workers: median {statistics.median(runs):g} new runs on the reference "
            f"problems, and at most 48 on {sum(each <= 48 for each in runs)} of {len(runs)}"
        )
        print(f"  with invented problems: {_honesty(trials)}")


def _curve(name: str, study: dict[str, Any], key: str, values: np.ndarray, seed: int) -> tuple[float, list[Trial]]:
    """The runs of a sweep over those of its base case, and its cases. `study` has the whole of g as its expression."""
    formula = parse_expression(study["model"]["expression"].removeprefix("limit - "), "model.expression")
    inputs = [each for each in formula.names if each in study["variables"] or each == key]

    def model(**given: float) -> dict[str, float]:
        return {"response": float(formula.evaluate(study["parameters"] | given, 1)[0])}

    def solved(**sweep: Any) -> list[dict[str, Any]]:
        table = {"python": model, "inputs": inputs, "version": name, "limit_state": "limit - response"}
        content = study | sweep | {"model": table, "analysis": {"method": "probability", "sampling": {"seed": seed}}}
        with ThreadPoolExecutor(8) as workers:
            return rd.run(content, None, workers, 8).to_dict()["cases"]

    (alone,), cases = solved(), solved(sweep={"grid": {key: values.tolist()}})
    truths = (known(name, study | {"parameters": study["parameters"] | case["inputs"]}, None) for case in cases)
    trials = [
        Trial(name, truth.probability, case["sampling"], case["evaluations"], case["rounds"])
        for truth, case in zip(truths, cases, strict=True)
        if truth.probability
    ]
    return sum(case["evaluations"] for case in cases) / alone["evaluations"], trials


def _with_a_limit(name: str) -> dict[str, Any]:
    """The reference problem as a limit on a response, which is 0 at the median and 1 at failure."""
    study, at_median = problem(name), ANSWERS[name]["g_at_median"]
    expression = f"limit - (1 - ({study['model']['expression']}) / {at_median!r})"
    return study | {"model": {"expression": expression}, "parameters": study.get("parameters", {}) | {"limit": 1.0}}


def fragility(seeds: range) -> None:
    limits = np.linspace(-0.2, 1.0, 20)
    curves = [_curve(name, _with_a_limit(name), "limit", limits, seed) for seed, name in enumerate(SWEPT, seeds.start)]
    ratios = [ratio for ratio, _ in curves]
    shown = ", ".join(f"{ratio:.1f}" for ratio in ratios)
    print(f"A fragility curve of 20 thresholds, over one case: {geometric_mean(ratios):.1f}, of {shown}")
    curves.append(_curve("pier", PIER, "pga", np.linspace(0.1, 1.0, 20), seeds.start))
    print(f"  of 20 loads that the model itself reads: {curves[-1][0]:.1f}")
    print(f"  {_honesty([each for _, trials in curves for each in trials])}")


PARTS = {part.__name__: part for part in (references, invented, direct, reuse, fragility)}


def main(arguments: list[str]) -> int:
    numbers = [int(each) for each in arguments if each not in PARTS]
    count, first = (*numbers, *(20, 2000)[len(numbers) :])
    for name in [each for each in arguments if each in PARTS] or PARTS:
        PARTS[name](range(first, first + count))
    return 0
