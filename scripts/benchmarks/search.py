"""The default search on the reference problems, beside the best peer on each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from scipy.special import ndtri

from benchmarks.blackbox import ANSWERS, Run, error_of, geometric_mean, jittered, printed, problem, solve
from reliability_dask.driver.commands.forecast import forecast
from reliability_dask.study import load_study

FORMULAS = ("breitung", "hohenbichler", "tvedt")


@dataclass(frozen=True)
class Score:
    runs: dict[str, Run]
    right: list[str]
    ratio: float | None

    @property
    def wrong(self) -> list[str]:
        return [name for name in self.runs if name not in self.right]


def best_peer(name: str, count: str, peers: str = "peers") -> int | None:
    return min((tool[count] for tool in (ANSWERS[name].get(peers) or {}).values()), default=None)


def best_peer_on(name: str, workers: int, peers: str = "peers") -> int | None:
    if peers != "peers":
        return best_peer(name, "rounds", peers) if workers == 64 else None
    return (ANSWERS[name].get("best_peer_rounds") or {}).get(str(workers))


def _score(runs: dict[str, Run], is_right: Callable[[str], bool], workers: int, peers: str = "peers") -> Score:
    right = [name for name in runs if is_right(name)]
    best = {name: best_peer_on(name, workers, peers) for name in right}
    ratios = [runs[name].rounds / theirs for name, theirs in best.items() if theirs]
    return Score(runs, right, geometric_mean(ratios) if ratios else None)


def first_order(workers: int, **analysis: Any) -> Score:
    runs = {name: solve(problem(name, **analysis), workers) for name in ANSWERS}
    return _score(runs, lambda name: error_of(runs[name].result, ANSWERS[name]) <= 1e-3, workers)


def beyond_forecast(score: Score, workers: int) -> list[str]:
    """The problems that took more rounds or runs than the upper bounds that `check` gives."""
    bounds = {name: forecast(load_study(problem(name)).case(0), 1, workers, warm_start=False) for name in score.runs}
    return [
        name
        for name, run in score.runs.items()
        if run.rounds > bounds[name].rounds[1] or run.evaluations > bounds[name].evaluations[1]
    ]


def sorm_error(result: dict[str, Any], answer: dict[str, Any]) -> float:
    """The largest error in a generalised index. Infinite if a formula has a value that it should lack, or lacks one."""
    if not (found := result.get("sorm")):
        return math.inf
    errors = []
    for formula in FORMULAS:
        beta, chance = found[formula]["beta"], answer[f"pf_{formula}"]
        if chance is None or not 0 < chance < 1:
            errors.append(0.0 if beta is None else math.inf)
        else:
            errors.append(math.inf if beta is None else abs(beta + ndtri(chance)))
    return max(errors)


def with_curvatures() -> list[str]:
    names = [name for name in smooth() if "beta" in ANSWERS[name] and "curvatures" in ANSWERS[name]]
    return [name for name in names if ANSWERS[name]["global_design_points"] == 1 and name != "noisy-frame"]


def second_order(workers: int) -> Score:
    runs = {name: solve(problem(name, method="sorm"), workers) for name in with_curvatures()}
    return _score(runs, lambda name: sorm_error(runs[name].result, ANSWERS[name]) <= 0.01, workers, "peers_sorm")


def smooth(most_variables: float = math.inf) -> list[str]:
    names = (name for name, answer in ANSWERS.items() if answer["smooth_at_design_point"])
    return [name for name in names if len(problem(name)["variables"]) <= most_variables]


def noisy(workers: int, distortion: Callable[[dict[str, Any]], Any], *, may_own_up: bool) -> Score:
    """With `may_own_up`, a result that has no β, or that warns of noise, is honest too."""

    def is_right(name: str) -> bool:
        result = runs[name].result
        owns_up = result["status"] != "converged" or any("Noise" in warning for warning in result["warnings"])
        return error_of(result, ANSWERS[name]) <= 1e-2 or (may_own_up and owns_up)

    runs = {name: solve(problem(name), workers, distortion(ANSWERS[name])) for name in smooth(20)}
    return _score(runs, is_right, workers)


def six_digits(workers: int) -> Score:
    return noisy(workers, lambda answer: printed(6, answer), may_own_up=False)


def main(arguments: list[str]) -> int:
    settings = {
        "Defaults, 64 workers: rounds": lambda: first_order(64),
        **{f"Defaults, {n} workers: rounds": partial(first_order, n) for n in (16, 8, 4)},
        "Defaults, 1 worker: evaluations": lambda: first_order(1),
        "1 worker, verify = false: evaluations": lambda: first_order(1, verify=False),
        "SORM, 64 workers: rounds": lambda: second_order(64),
        "Six digits, 64 workers: rounds": lambda: six_digits(64),
        "Six digits, 1 worker": lambda: six_digits(1),
        "Four digits, 64 workers: rounds": lambda: noisy(64, lambda answer: printed(4, answer), may_own_up=True),
        "Jitter of 0.1%, 64 workers: rounds": lambda: noisy(64, lambda a: jittered(1e-3, a), may_own_up=True),
        "Jitter of 0.1%, 1 worker": lambda: noisy(1, lambda a: jittered(1e-3, a), may_own_up=True),
    }
    for title, measure in settings.items():
        score = measure()
        ratio = f", {score.ratio:.2f} times the best peer's" if score.ratio else ""
        silent = [name for name, run in score.runs.items() if run.result["status"] != "converged"]
        print(f"{title}{ratio}; {len(score.right)} of {len(score.runs)} pass")
        print(f"  not right: {', '.join(score.wrong)}\n" * bool(score.wrong), end="")
        print(f"  no answer: {', '.join(silent)}\n" * bool(silent), end="")
        if title.startswith("Defaults"):
            print(f"  beyond the forecast: {', '.join(beyond_forecast(score, int(title.split()[1]))) or 'none'}")
        for name, run in score.runs.items() if "--each" in arguments else ():
            peers = "peers_sorm" if "SORM" in title else "peers"
            theirs = f"{best_peer(name, 'rounds', peers)}, {best_peer(name, 'evaluations', peers)}"
            print(f"    {name:30} {run.rounds:4} rounds {run.evaluations:5} evaluations (best peer: {theirs})")
    return 0
