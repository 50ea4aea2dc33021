"""Snapshots built by hand on g = R - S, for showing results that a real run gives only rarely or slowly."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from reliability_dask.records.steps import Iteration
from reliability_dask.records.stored import CaseEntry, RunRecord, Snapshot, StudyRecord, Timeline

HOSTILE = "[bold red]$\\frac{$ <script>alert(1)</script> :smile: \x1b[2J {{ 7*7 }} 梁"


def normal(mean, std):
    keys = {"mean": mean, "std": std}
    return {"distribution": "normal", "keys": keys, "truncate": None, "mean": mean, "std": std, "median": mean}


def converged(beta=5**0.5, **changes):
    alpha = {"R": -(0.8**0.5), "S": 0.2**0.5}
    u = {name: beta * share for name, share in alpha.items()}
    return {
        "method": "form",
        "status": "converged",
        "message": "",
        "warnings": [],
        "checks": [{"name": "saddle", "done": True, "detail": "No probe along the surface came nearer."}],
        "beta": beta,
        "failure_probability": NormalDist().cdf(-beta),
        "g": 0.0,
        "design_point_x": {"R": 200 + 20 * u["R"], "S": 150 + 10 * u["S"]},
        "design_point_u": u,
        "alpha": alpha,
        "gamma": alpha,
        "importance_factors": {"R": 0.8, "S": 0.2},
        "sensitivities": {"R.mean": 500**-0.5, "S.mean": -(500**-0.5), "R.std": -beta / 25, "S.std": -beta / 50},
        "iterations": 2,
        "rounds": 2,
        "evaluations": 10,
        "reused": 0,
        **changes,
    }


def unfinished(status="model-failed", message="The solver failed at the start. Read its log.", **changes):
    return {"status": status, "message": message, "warnings": [], "beta": None, "failure_probability": None, **changes}


def failed_run(message="exit status 201", log_tail="reading the deck\n*ERROR in e_c3d: nonpositive jacobian"):
    return {"kind": "exit", "message": message, "folder": "runs/ab12-0", "log_tail": log_tail}


def _iterations(result):
    end = np.array(list((result.get("design_point_u") or {"R": -1.0, "S": 0.5}).values()))
    gradient = np.array([20.0, -10.0])
    alpha = -gradient / np.linalg.norm(gradient)
    rows = []
    for u in (np.zeros(2), end):
        change = math.nan if not rows else float(np.linalg.norm(end))
        x = np.array([200, 150]) + np.array([20, 10]) * u
        rows.append(Iteration(u, x, float(x[0] - x[1]), gradient, alpha, float(alpha @ u), change, change, change))
    return rows


def snapshot(results=None, entries=None, *, estimates=None, path=None, **study_changes):
    results = results or [converged()]
    entries = entries or [CaseEntry(f"id{row}", str(row + 1)) for row in range(len(results))]
    study = StudyRecord(
        name="rs",
        description="Resistance against load.",
        method="form",
        search="auto",
        target_beta=None,
        variables={"R": normal(200.0, 20.0), "S": normal(150.0, 10.0)},
        correlation=[],
        correlation_kind="pearson",
        parameters={},
        model="model.py:margin",
        limit_states={"g": "R - S"},
        fingerprint="0123456789abcdef" * 2,
        fingerprint_parts={"model.py": "fedcba9876543210" * 2},
        swept=list(entries[0].inputs),
        grid=[] if entries[0].cells else list(entries[0].inputs),
        cases=entries,
    )
    study = replace(study, **study_changes)
    by_id = {entry.id: result for entry, result in zip(entries, results, strict=True)}
    runs = sum(result.get("evaluations", 0) for result in by_id.values())
    return Snapshot(
        study=study,
        results=[
            {"study": study.name, "case": entry.label, "inputs": dict(entry.inputs), **result}
            for entry, result in zip(entries, results, strict=True)
        ],
        estimates=estimates or {},
        runs=[RunRecord(1.7e9, "node1", 5, 1, study.fingerprint, {"reliability-dask": "0.1.0", "numpy": "2.4.6"})],
        iterations=lambda case: _iterations(by_id[case]),
        timeline=lambda: Timeline(1.7e9 + 1 + np.arange(runs) // 5 * 2.1, np.full(runs, 2.0), np.zeros(runs, bool)),
        path=path,
    )


def sweep(rows, result_of, **study_changes):
    """A case for each mapping of swept values in `rows`."""
    entries = [CaseEntry(f"id{number}", f"case {number + 1}", row) for number, row in enumerate(rows)]
    return snapshot([result_of(*row.values()) for row in rows], entries, **study_changes)
