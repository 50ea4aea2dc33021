"""A design that is stopped, or was never checked, goes on from its store."""

import json
import signal

import pytest
from pytest import approx

from reliability_dask.store import open_store
from tests.support.studies import RS, calls, cli, launch, repeated, solved, solver, study, until, write

BODY = """
    note()
    out = {"p": a * R - S, "q": a * b**2 * R - 2 * S, "mass": 3 * a + b}
"""


def content(model, **keys):
    keys |= {"solve_for": ["a", "b"], "bounds": {"a": [0.5, 3], "b": [0.5, 3]}, "minimise": "mass"}
    model |= {"limit_state": {"first": "p", "second": "q"}}
    return study(model, RS, parameters={"a": 2, "b": 1}, method="design", target_beta={"first": 3, "second": 2}, **keys)


@pytest.mark.slow
def test_stopped_at_every_few_runs(tmp_path):
    seen = []

    def model(a, b, R, S):
        seen.append((a, b, R, S))
        return {"p": a * R - S, "q": a * b**2 * R - 2 * S, "mass": 3 * a + b}

    whole = solved(content({"python": model}), workers=1)
    seen.clear()
    for limit in range(10, whole["evaluations"] + 45, 45):
        result = solved(
            content({"python": model}, max_evaluations=limit), tmp_path / "store", workers=1, accept_model_change=True
        )
    assert result["design"] == approx(whole["design"], rel=1e-9)
    assert len(seen) == len(set(seen)) == whole["evaluations"]


@pytest.mark.slow
def test_killed():
    file = write(content(solver(BODY)))
    driver = launch("run", file, "--workers", 2)
    until(lambda: len(calls()) >= 14)
    driver.send_signal(signal.SIGKILL)
    driver.communicate()
    (resumed,) = json.loads(launch("run", file, "--workers", 2, "--json").communicate()[0])["cases"]
    assert repeated() <= 2  # those that were running
    assert resumed["design"] == approx(solved(content(solver(BODY)), workers=2)["design"], rel=1e-4)


@pytest.mark.slow
def test_a_stored_design_that_was_never_checked_says_so_and_the_same_run_mends_it():
    seen = []

    def model(d, R, S):
        seen.append((d, R, S))
        return d - (R - 200) / 20 - 0.1 * ((S - 150) / 10) ** 2

    keys = {"parameters": {"d": 4}, "method": "design", "solve_for": "d", "bounds": [1, 6], "target_beta": 3}
    first_order = solved(study(model, verify=False, **keys), "s.zarr")
    with open_store("s.zarr") as store:
        unchecked = store.result(store.study.cases[0].id)
    solved(study(model, max_evaluations=1, **keys), "s.zarr")
    with open_store("s.zarr") as store:
        store.record_result(store.study.cases[0].id, unchecked, b"", [], unchecked["iterations"])
    said = " ".join(cli("results", "s.zarr").stdout.split())
    assert ("never checked" in said, "is met" in said) == (True, False)
    again = solved(study(model, **keys), "s.zarr")
    assert again["headline"]["meets_target"] is True
    assert again["design"]["d"] > first_order["design"]["d"] + 0.1
    count = len(seen)
    assert solved(study(model, **keys), "s.zarr")["design"] == again["design"]
    assert len(seen) == len(set(seen)) == count
