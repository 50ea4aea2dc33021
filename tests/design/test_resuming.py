"""A design that is stopped goes on to the same answer."""

import json
import signal

import pytest
from pytest import approx

from tests.support.studies import RS, calls, launch, repeated, solved, solver, study, until, write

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
    for limit in range(10, whole["evaluations"] + 40, 30):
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
