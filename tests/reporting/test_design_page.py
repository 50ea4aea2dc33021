import csv
from pathlib import Path

import pytest
from pytest import approx

import reliability_dask as rd
from tests.reporting.pages import cells, report, text_page, words
from tests.support.studies import cases, cli, normal, solved, study

LOADS = {"P": normal(10, 2), "Q": normal(20, 3)}
MEMBERS = {"expression": {"tie": "a - P", "strut": "b - Q", "spare": "a + b - P"}}


def design(upper=40, sweep=None, **analysis):
    """The optimum is a = 10 + 2 β and b = 20 + 3 β, each at its own β."""
    sizes = {"solve_for": ["a", "b"], "bounds": {"a": [5, 40], "b": [5, upper]}, "minimise": "a + 2 * b"}
    start = {"a": 20, "b": 22}
    return study(MEMBERS, LOADS, parameters=start, sweep=sweep, method="design", **sizes, **analysis)


TARGETS = {"tie": 3, "strut": 2, "spare": 3}


def test_the_sizes_the_active_limit_states_and_what_more_safety_costs():
    found = solved(design(target_beta=TARGETS), "s.zarr")
    page = text_page()
    assert [(row[0], float(row[2])) for row in cells(page, "Design variables")] == [
        ("a", approx(16.02, abs=0.03)),
        ("b", approx(26.03, abs=0.04)),
    ]
    rows = {row[0]: row for row in cells(page, "Limit states")}
    assert [rows[name][4] for name in TARGETS] == ["yes", "yes", ""]
    assert [float(rows[name][5]) for name in ("tie", "strut")] == approx([2, 6], rel=0.02)
    for said in (words(page), cli("results", "s.zarr").stdout):
        assert "Which design is safe enough at the least a + 2 * b?" in " ".join(said.split())
        assert f"gives a + 2 * b = {found['objective']:.6g}" in said
        assert f"The least is β = {found['headline']['beta']:.3f}, of strut." in said
        assert ("Active: tie, strut." in said, "local optimum" in said) == (True, True)
    assert {"design path", "sizes"} <= set(rd.load("s.zarr").figures())
    dataset = rd.open_results("s.zarr").isel(case=0)
    assert dataset.design.sel(solve_for="b").item() == found["design"]["b"]
    assert list(dataset.limit_states_active.values) == [1, 1, 0]


def test_it_says_which_limit_states_have_no_beta():
    content = design(target_beta=TARGETS)
    content["model"] = {"expression": MEMBERS["expression"] | {"spare": "200 + a - P"}}
    solved(content, "s.zarr", workers=64)
    assert "Too far from failure for a sampled β: spare." in cli("results", "s.zarr").stdout


@pytest.mark.slow
def test_with_no_feasible_design_it_shows_how_near_it_comes():
    solved(design(upper=23, target_beta=TARGETS), "s.zarr")
    page = report()
    assert "No result: the target cannot be reached" in page
    name, beta, _, target, short, *_ = cells(page, "Limit states")[0]
    assert (name, float(beta), target, float(short)) == ("strut", approx(1, abs=0.1), "2", approx(1, abs=0.1))
    assert cells(page, "The design that comes nearest, and is no answer")[1][2] == "23"


@pytest.mark.slow
def test_a_sweep_of_the_target_draws_cost_against_reliability():
    found = cases(design(sweep={"grid": {"target_beta": [2, 3]}}), "s.zarr")
    outcome = rd.load("s.zarr")
    figures = outcome.figures()
    axes = figures["sweep target_beta"].axes[0]
    assert (axes.get_ylabel(), list(axes.lines[0].get_ydata())) == ("a + 2 * b", [case["objective"] for case in found])
    assert figures["sizes"].axes[0].get_legend_handles_labels()[1] == ["a", "b"]
    outcome.save("out.csv")
    rows = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["objective"]) for row in rows] == list(outcome.to_dataset().objective.values)
