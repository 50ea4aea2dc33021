"""Runs that were refused for want of `last` or `empty` are read again once it is given, and are not repeated."""

import pytest
from pytest import approx

from tests.support.studies import ROOT5, calls, cli, repeated, solved, solver, study, write

STEPS = "print('g =', 1.5, '\\ng =', R - S)"
PLASTIC = "print('strains\\n', f'1 {S - 155}' if S > 155 else 'ALL VALUES IN THIS TABLE ARE ZERO', '\\nload', S)"


def with_outputs(body, limit_state, **outputs):
    outputs = {name: {"file": "stdout"} | keys for name, keys in outputs.items()}
    return write(study(solver(f"note(); {body}", outputs=outputs, limit_state=limit_state), verify=False))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "limit_state", "output", "key", "others"),
    [
        (STEPS, "g", {"pattern": r"g = (\S+)"}, {"last": True}, {}),
        (STEPS, "g[-1]", {"pattern": r"g = (\S+)"}, {"all": True}, {}),
        (
            PLASTIC,
            "R - min(load, 155) - max(g)",
            {"after": "strains", "until": "load", "column": 2},
            {"empty": 0},
            {"load": {"pattern": r"load (\S+)"}},
        ),
    ],
)
def test_no_refused_run_is_repeated(body, limit_state, output, key, others):
    refused = cli("run", with_outputs(body, limit_state, g=output, **others), "--store", "s.zarr", "--workers", 1)
    assert next(iter(key)) in refused.output
    before, retried = calls(), repeated()  # a table with no rows is tried twice, as it may be an accident
    result = solved(with_outputs(body, limit_state, g=output | key, **others), "s.zarr", 1)
    assert result["beta"] == approx(ROOT5, abs=1e-3)
    assert (bool(before), repeated(), bool(retried)) == (True, retried, "empty" in key)


@pytest.mark.slow
def test_adding_last_keeps_the_runs_whose_files_are_gone():
    output = {"pattern": r"g = (\S+)"}
    solved(with_outputs("print('g =', R - S)", "g", g=output), "s.zarr", 1)
    before = calls()
    solved(with_outputs("print('g =', R - S)", "g", g=output | {"last": True}), "s.zarr", 1)
    assert calls() == before
