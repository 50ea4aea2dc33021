"""Answers for the invented studies of tests/lifetimes, by plain Monte Carlo on whole histories.

It shares only the reading of a study with the product. `python -m benchmarks.whole_histories NAME=COUNT` rewrites one.
"""

import json
import sys
from typing import Any

import numpy as np

from benchmarks.lifetimes import FOLDER, Solver, study_named
from reliability_dask.core.batches import Batch, Values
from reliability_dask.distributions import transform_of
from reliability_dask.study import load_study

AT_ONCE = 100_000


def answer_of(study: dict[str, Any], histories: int, rng: np.random.Generator) -> dict[str, Any]:
    """Evidence is met by rejection, so every history has the same weight."""
    loaded = load_study(study)
    case = loaded.case(0)
    time, names = case.assessment.time, [variable.name for variable in case.variables]
    periods = np.array([case.assessment.period_of(name) for name in names])

    def run(u: np.ndarray, at: dict[str, float]) -> Values:
        own, solver = case, Solver()
        for name in at.keys() & case.parameters.keys():
            own = own.with_value(name, at[name])
        x = transform_of(own).u_to_x(u)
        for name in at.keys() & set(names):
            x[:, names.index(name)] = at[name]
        solver.open(loaded, study["model"]["python"])
        return solver.run(own, Batch(x, ""))

    def agreeing(u: np.ndarray) -> np.ndarray:
        """Each factor is at most 1."""
        for each in case.assessment.evidence[::-1]:
            u[:, periods > 0] = rng.standard_normal((len(u), (periods > 0).sum()))
            seen = run(u, {name: own.evaluate({}) for name, own in each.at}).of(each.expression)
            chance = seen if each.kind == "likelihood" else 1.0 * (seen > 0)
            if each.kind == "measured":
                read = np.array([[own.evaluate({})] for own in each.values])
                apart = np.log(read / seen) if each.cov else read - seen
                variance = np.log1p(each.cov.evaluate({}) ** 2) if each.cov else each.std.evaluate({}) ** 2
                chance = np.exp(-((apart**2).sum(axis=0) - len(read) * apart.var(axis=0)) / variance / 2)
            u = u[rng.random(len(u)) < chance]
        return u

    standing = np.zeros(time.end + 1)
    while standing[0] < histories:
        u = agreeing(rng.standard_normal((AT_ONCE, len(names))))
        if len(u) < AT_ONCE / 20 and not case.correlation.pairs:  # what the evidence says nothing of is drawn again
            seen = case.model_inputs.union(*(each.expression.names for each in case.assessment.evidence))
            u = np.repeat(u, AT_ONCE // len(u), axis=0)
            u = np.where([name in seen for name in names], u, rng.standard_normal(u.shape))
        standing[0] += len(u)
        for step in range(time.end):
            is_new = (periods > 0) & (step % periods.clip(min=1) == 0)
            u[:, is_new] = rng.standard_normal((len(u), is_new.sum()))
            values = run(u, {time.parameter: time.after(step + 1)})
            u = u[~values.collapsed & ((np.max if case.system == "parallel" else np.min)(values.g, axis=1) > 0)]
            standing[step + 1] += len(u)
    standing = standing[time.survived :]
    worst = (1 - standing[time.reference :] / standing[: -time.reference]).max()
    curves = {"cumulative": 1 - standing[1:] / standing[0], "per_step": 1 - standing[1:] / standing[:-1]}
    rounded = {name: [float(f"{own:.4g}") for own in curve] for name, curve in curves.items()}
    return {"pf": float(f"{worst:.4g}"), "histories": int(standing[0]), **rounded}


if __name__ == "__main__":
    path = FOLDER / "invented.json"
    answers = json.loads(path.read_text()) if path.exists() else {}
    for name, _, count in (argument.partition("=") for argument in sys.argv[1:]):
        answers[name] = answer_of(study_named(name), int(float(count or 2e6)), np.random.default_rng(0))
        print(name, answers[name]["pf"], answers[name]["histories"], flush=True)
    lines = (f" {json.dumps(name)}: {json.dumps(own)}" for name, own in sorted(answers.items()))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
