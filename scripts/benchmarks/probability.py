"""The estimate of the true probability: its verdicts, its cost, the honesty of its intervals, and what old runs save.

scripts/benchmark probability [PART] [SEEDS [FIRST_SEED]]

PART is realistic, references, invented, direct, reuse or fragility; all of them by default.
"""

import json
import statistics
import tomllib
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

import reliability_dask as rd
from benchmarks.blackbox import ANSWERS, PROBLEMS, BlackBox, geometric_mean, problem, solve
from benchmarks.invented import KINDS
from benchmarks.true_probability import RESPONSES, Problem, invent, known
from reliability_dask.expressions import parse_expression
from reliability_dask.records.methods.sampling import is_undecided

REALISTIC = json.loads((PROBLEMS.parent / "realistic" / "answers.json").read_text())
FORM = [name for name, answer in ANSWERS.items() if "pf_true" in answer]
SMALL = [name for name in FORM if len(problem(name)["variables"]) <= 20]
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
FAR_OFF = 3.0  # times the truth, or a third of it
OFFSET = 0.15  # of a target, from the true β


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
    def is_far_off(self) -> bool:
        return self.sampled["trusted"] and not 1 / FAR_OFF < self.sampled["failure_probability"] / self.truth < FAR_OFF

    @property
    def verdict(self) -> str:
        """Right, wrong or none."""
        target = self.sampled["target_beta"]
        if not self.sampled["trusted"] or is_undecided(self.sampled, target):
            return "none"
        return "right" if (self.sampled["beta"] >= target) == (-ndtri(self.truth) >= target) else "wrong"


def reference(name: str) -> Problem:
    return Problem(name, problem(name), ANSWERS[name]["pf_exact"] or ANSWERS[name]["pf_true"])


def engineering_check(name: str) -> Problem:
    study = tomllib.loads((PROBLEMS.parent / "realistic" / f"{name}.toml").read_text())
    return Problem(name, study, REALISTIC[name]["pf_true"])


def trial(
    task: Problem, workers: int, method: str = "probability", offset: float | None = None, **sampling: Any
) -> Trial:
    """The model is a black box. A target lies `offset` above the true β."""
    target = {} if offset is None else {"target_beta": float(offset - ndtri(task.probability))}
    run = solve(task.study | {"analysis": {"method": method, "sampling": sampling, **target}}, workers, task.distort)
    unfinished = {"trusted": False, "evaluations": 0, "target_beta": None}  # the search ran out of iterations
    return Trial(task.name, task.probability, run.result.get("sampling", unfinished), run.evaluations, run.rounds)


def _median(trials: Iterable[Trial], what: str) -> float:
    """Over the problems, of each one's median over the seeds."""
    by_name: dict[str, list[int]] = {}
    for each in trials:
        by_name.setdefault(each.name, []).append(getattr(each, what))
    return statistics.median(map(statistics.median, by_name.values()))


def _tally(trials: Iterable[Trial]) -> str:
    return ", ".join(f"{name} {count}" for name, count in Counter(each.name for each in trials).items()) or "none"


def _honesty(trials: list[Trial]) -> str:
    trusted = [each for each in trials if each.sampled["trusted"]]
    return (
        f"{sum(each.covers for each in trusted)} of {len(trusted)} trusted intervals cover the truth "
        f"(missed: {_tally(each for each in trusted if not each.covers)}); "
        f"{FAR_OFF:g} times off: {_tally(each for each in trusted if each.is_far_off)}; "
        f"not trusted: {_tally(each for each in trials if not each.sampled['trusted'])}"
    )


def realistic(seeds: range) -> None:
    """FORM at its defaults on 8 workers. The target lies above the truth and below it, by turns."""
    trials = []
    for seed in seeds:
        offset = OFFSET * (-1) ** seed
        own = [trial(engineering_check(name), 8, "form", offset, seed=seed) for name in REALISTIC]
        verdicts = Counter(each.verdict for each in own)
        said = ", ".join(f"{verdicts[word]} {word}" for word in ("right", "wrong", "none"))
        print(f"Seed {seed}, target {offset:+}: verdicts {said}; median {_median(own, 'runs'):g} runs", flush=True)
        trials += own
    print(f"Median {_median(trials, 'runs'):g} runs; {_honesty(trials)}")
    for name in REALISTIC:
        own = [each for each in trials if each.name == name]
        sampled = statistics.median(each.sampled["evaluations"] for each in own)
        decided = sum(each.verdict != "none" for each in own)
        print(f"  {name}: {_median(own, 'runs'):g} runs, {sampled:g} of them samples; {decided} verdicts")


def references(seeds: range) -> None:
    """Half the seeds on 64 workers, and half on 8."""
    for workers, what, own_seeds in ((64, "rounds", seeds[::2]), (8, "runs", seeds[1::2] or seeds)):
        trials = [trial(reference(name), workers, seed=seed) for name in FORM for seed in own_seeds]
        small = [each for each in trials if each.name in SMALL]
        print(f"{workers} workers, {len(SMALL)} problems of up to 20 variables: median {_median(small, what):g} {what}")
        print(f"  {_honesty(trials)}", flush=True)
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


def form_after_probability(name: str, seed: int) -> tuple[int, int]:
    """FORM's runs on 8 workers: after a probability on the same store, and on a new one."""
    archive, form = BlackBox(), problem(name, sampling={"seed": seed})
    solve(problem(name, method="probability", sampling={"seed": seed}), 8, archive=archive)
    return solve(form, 8, archive=archive).evaluations, solve(form, 8).evaluations


def reuse(seeds: range) -> None:
    ratios = [np.divide(*form_after_probability(name, seed)) for name in SMALL for seed in seeds]
    print(f"FORM after a probability, over a fresh start: {geometric_mean(ratios):.2f}, at most {max(ratios):.2f}")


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


PARTS = {part.__name__: part for part in (realistic, references, invented, direct, reuse, fragility)}


def main(arguments: list[str]) -> int:
    numbers = [int(each) for each in arguments if each not in PARTS]
    count, first = (*numbers, *(20, 2000)[len(numbers) :])
    for name in [each for each in arguments if each in PARTS] or PARTS:
        PARTS[name](range(first, first + count))
    return 0
