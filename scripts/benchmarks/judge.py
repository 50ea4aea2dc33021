"""Every set of problems that the default search is held to, at several widths.

scripts/benchmark judge [SET ...] [--seeds FIRST] [--count N] [--widths 1,64] [--each]

Reference answers are kept between calls.
"""

import argparse
import json
import math
import os
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import reliability_dask as rd
from benchmarks import invented, search, shaped
from benchmarks.blackbox import ANSWERS, Distortion, Run, error_of, geometric_mean, jittered, printed, problem, solve

ROOT = Path(__file__).parents[2]
CACHE = Path(tempfile.gettempdir()) / f"reliability-dask-judge-{os.getuid()}"
SIGN_ALONE = 1e-2  # the relative error allowed where the answer may lie on a jump or on the edge of collapse
NOISES = {"six-digits": partial(printed, 6), "four-digits": partial(printed, 4), "jitter": partial(jittered, 1e-3)}

Outcome = dict[str, Any]  # "verdict" (right, owned, wrong or silent), "rounds", "evaluations", "seconds"


@dataclass(frozen=True)
class Trial:
    study: dict[str, Any]
    error: Callable[[dict[str, Any]], float]  # of a result, in units of what is allowed
    distort: Distortion | None = None
    excuse: str | None = None  # a warning with this word owns up to an error
    visible: bool = False  # the search may see the pieces of the expression


def _remembered(key: str, work: Callable[[], Any]) -> Any:
    path = CACHE / "answers" / f"{key}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(work()))
    return json.loads(path.read_text())


def _returning_its_checks(study: dict[str, Any]) -> dict[str, Any]:
    """1 − max(...), as a model that returns all the terms, so that the surrogate learns each."""
    terms = compile(study["model"]["expression"].removeprefix("1 - max"), "checks", "eval")

    def model(**inputs: float) -> dict[str, Any]:
        return {"use": np.array(eval(terms, inputs))}

    return study | {"model": {"python": model, "version": "1", "limit_state": "1 - max(use)"}}


def _solved(posed: Trial, width: int) -> Run:
    if "python" not in posed.study["model"]:
        return solve(posed.study, width, posed.distort, visible=posed.visible)
    with ThreadPoolExecutor(1) as thread:
        (result,) = rd.run(posed.study, None, thread, width).to_dict()["cases"]
    return Run(result, result["rounds"], result["evaluations"], 0.0)


def trial(group: str, name: str) -> Trial:
    if group in shaped.FAMILIES:
        shape = shaped.FAMILIES[group](np.random.default_rng(int(name)))
        answer = _remembered(f"{group}-{name}", lambda: shaped.answer_of(shape))
        allowed = SIGN_ALONE if group in ("jump", "collapse") else 1e-3
        return Trial(shape.study, lambda r: error_of(r, answer) / allowed, lambda x, _: shape.response(x)[:, None])
    if group == "girders":
        study, answer = _remembered(f"{group}-{name}", lambda: shaped.girder(np.random.default_rng(int(name))))
        return Trial(_returning_its_checks(study), lambda result: error_of(result, answer) / 1e-3)
    if group in VISIBLE:
        return replace(trial(VISIBLE[group], name), visible=True)
    if group in INVENTED:
        _, study, answer = _remembered(f"invented-{name}", lambda: invented.invent(int(name)))
        return Trial(study, lambda result: error_of(result, invented.best_known(study, answer, [result])) / 1e-3)
    answer = ANSWERS[name]
    if group in NOISES:
        excuse = None if group == "six-digits" else "Noise"
        return Trial(problem(name), lambda result: error_of(result, answer) / 1e-2, NOISES[group](answer), excuse)
    if group == "sorm":
        return Trial(problem(name, method="sorm"), lambda result: search.sorm_error(result, answer) / 1e-2)
    return Trial(problem(name, verify=group == "reference"), lambda result: error_of(result, answer) / 1e-3)


INVENTED = tuple(dict.fromkeys(kind.__name__ for kind in invented.KINDS))
VISIBLE = {"visible-min": "series", "visible-max": "parallel", "visible-units": "mixed_units"}
WIDTHS = {"reference": (1, 4, 8, 16, 64), "unverified": (1,), "sorm": (64,), "four-digits": (64,)}
WIDTHS |= {"resonance": (1, 2, 8), "girders": (4, 64)}
GROUPS = {
    "known": ("reference", "unverified", "sorm"),
    "noisy": tuple(NOISES),
    "invented": INVENTED,
    "shaped": tuple(shaped.FAMILIES),
    "pieces": ("girders", *VISIBLE),
}


def names(group: str, first: int, count: int) -> list[str]:
    if group in VISIBLE:
        return names(VISIBLE[group], first, count)
    if group in (*shaped.FAMILIES, "girders"):
        return [str(seed) for seed in range(first, first + count)]
    if group in INVENTED:
        seeds = range(first, first + count * len(invented.KINDS))
        return [str(seed) for seed in seeds if invented.KINDS[seed % len(invented.KINDS)].__name__ == group]
    return search.smooth(20) if group in NOISES else search.with_curvatures() if group == "sorm" else list(ANSWERS)


def outcome(group: str, name: str, width: int) -> Outcome:
    posed, started = trial(group, name), time.process_time()
    try:
        run = _solved(posed, width)
    except Exception:  # the driver would report a stalled case, and go on with the others
        print(f"{group} {name} on {width}:", traceback.format_exc(limit=-2), file=sys.stderr)
        run = Run({"status": "stalled"}, 0, 0, 0.0)
    seconds, error = time.process_time() - started, posed.error(run.result)
    is_excused = posed.excuse and any(posed.excuse in warning for warning in run.result.get("warnings", ()))
    verdict = "right" if error <= 1 else "silent" if math.isinf(error) else "owned" if is_excused else "wrong"
    return {"verdict": verdict, "rounds": run.rounds, "evaluations": run.evaluations, "seconds": seconds}


def _summary(group: str, width: int, results: dict[str, Outcome]) -> str:
    right = [name for name, each in results.items() if each["verdict"] == "right"]
    counts = [sum(each["verdict"] == word for each in results.values()) for word in ("wrong", "silent")]
    runs = np.percentile([each["evaluations"] for each in results.values()], [50, 95])
    rounds = geometric_mean(max(1, each["rounds"]) for each in results.values())
    text = f"{len(right):3} right {counts[0]:2} wrong {counts[1]:2} silent {rounds:6.2f} rounds"
    text += f", half in {runs[0]:3.0f} runs, 95% in {runs[1]:4.0f}"
    peers = "peers_sorm" if group == "sorm" else "peers"
    best = {name: search.best_peer_on(name, width, peers) for name in right if name in ANSWERS}
    ratios = [results[name]["rounds"] / theirs for name, theirs in best.items() if theirs]
    return text + (f", {geometric_mean(ratios):.3f} of peer" if ratios else "")


def _lines(group: str, width: int, options: argparse.Namespace) -> Iterator[str]:
    chosen = names(group, options.seeds, options.count)
    ours = {name: outcome(group, name, width) for name in chosen}
    yield f"{group:11} {width:2}: {_summary(group, width, ours)}"
    if bad := [f"{name} ({each['verdict']})" for name, each in ours.items() if each["verdict"] in ("wrong", "silent")]:
        yield f"      {', '.join(bad)}"
    if options.each:
        yield "      " + ", ".join(f"{name} {each['rounds']}" for name, each in ours.items())


def main(arguments: list[str]) -> int:
    every = [group for groups in GROUPS.values() for group in groups]
    parser = argparse.ArgumentParser(prog="scripts/benchmark judge")
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join([*GROUPS, *every]))
    parser.add_argument("--seeds", type=int, default=1000, metavar="FIRST")
    parser.add_argument("--count", type=int, default=20, help="of each invented or shaped kind")
    parser.add_argument("--widths", type=lambda text: [int(width) for width in text.split(",")])
    parser.add_argument("--each", action="store_true", help="the rounds of every problem")
    options = parser.parse_args(arguments)
    if unknown := set(options.sets) - {*GROUPS, *every}:
        parser.error(f"there is no set {unknown.pop()}")
    for group in [group for name in options.sets or every for group in GROUPS.get(name, [name])]:
        for width in options.widths or WIDTHS.get(group, (1, 64)):
            print(*_lines(group, width, options), sep="\n", flush=True)
    return 0
