"""How far a search's answer can be relied on, wherever it is shown."""

import io
from dataclasses import replace

import numpy as np
import pytest

import reliability_dask as rd
from reliability_dask.reporting import export
from reliability_dask.reporting.content.page import full_page
from reliability_dask.reporting.content.verification import further_searches, iterations_table
from reliability_dask.reporting.content.view import case_views
from reliability_dask.reporting.report import page_html
from reliability_dask.reporting.terminal import print_results
from reliability_dask.store import open_store, read_snapshot
from reliability_dask.study import load_study
from tests.reporting.pages import cells, text_page, words
from tests.support.studies import UNIT, cli, normal, solved, study


def test_beta_so_far_is_marked_as_unchecked_and_is_never_the_headline():
    for sweep, mark in (
        (None, "So far β ≈ 2.718, which is unchecked"),
        ({"grid": {"S.mean": [1, 2]}}, "β so far, unchecked"),
    ):
        with open_store("s.zarr") as store:
            store.declare(load_study(study(sweep=sweep)).record)
        snapshot = read_snapshot("s.zarr")
        snapshot = replace(snapshot, estimates={snapshot.study.cases[0].id: 2.718})
        print_results([snapshot], text := io.StringIO())
        assert (mark in text.getvalue(), "2.718" in text.getvalue()) == (True, True)
        first = export.case_dicts(snapshot)[0]
        assert (first["unchecked_beta"], first["beta"], first["headline"]["beta"]) == (2.718, None, None)


@pytest.mark.slow
def test_an_inconclusive_check_is_in_the_verdict():
    def crashes_nearer(N, R, k):
        if N > R:
            raise RuntimeError("diverged")
        return 20 - N / k

    variables = {"N": normal(130, 15), "R": normal(200, 20), "k": normal(10, 0.8)}
    found = solved(study(crashes_nearer, variables, target_beta=2), "s.zarr")
    page = text_page()
    assert [row[1] for row in cells(page, "What was checked")] == [check["outcome"] for check in found["checks"]]
    assert ("inconclusive: " in words(page), 'class="verdict caution"' in page) == (True, True)


def test_the_best_point_of_a_case_without_an_answer_is_marked():
    found = solved(study("3 - u1 + u2**4 - u1 * u2", UNIT, max_iterations=1), "s.zarr")
    assert (found["status"], found["headline"]["beta"]) == ("limit-reached", None)
    said = cli("results", "s.zarr").stdout
    assert "The best point so far, which is not a result" in said
    assert f"{found['best_point']['x']['u1']:.6g}" in said
    assert "β =" not in said.replace(found["message"], "")


def test_an_estimate_stands_where_the_search_fails_and_is_the_only_verdict():
    solved(study(target_beta=2), "s.zarr")
    snapshot = read_snapshot("s.zarr")
    sampled = {key: value for key, value in snapshot.results[0]["sampling"].items() if key != "form"}
    result = {"method": "form", "status": "stalled", "message": "It stalled.", "beta": None, "sampling": sampled}
    snapshot = replace(snapshot, results=[result])
    print_results([snapshot], text := io.StringIO())
    for said in (text.getvalue(), words(page := page_html(full_page(snapshot)))):
        assert f"β = {sampled['beta']:.3f}" in said
        assert (said.count("is met"), "No result" in said, "no design point. It stalled." in said) == (1, False, True)
    assert 'class="verdict caution"' in page


@pytest.mark.slow
def test_noise_costs_beta_its_last_digits():
    found = solved(study(lambda R, S: round(R - S + 0.13 * np.sin(1e5 * R * S), 1), verify=False), "s.zarr")
    headline, *details = repr(rd.load("s.zarr")).split("\n\n")[1].splitlines()
    decimals = len(headline.split(",")[0].partition(".")[2])
    assert 10**-decimals <= found["beta_error"] < 10 ** (1 - decimals)
    assert decimals < 4
    assert any("β is known to about ±" in detail for detail in details)


def test_the_governing_piece_and_those_close_to_it():
    model = {"python": lambda R, S: {"use": S / R * np.array([0.2, 1.0, 0.99])}, "limit_state": "1 - max(use)"}
    solved(study(model, verify=False), "s.zarr")
    page = text_page()
    assert "use[1] governs." in page
    assert [row[0] for row in cells(page, "The governing piece, and those that come close")] == ["use[1]", "use[2]"]


def test_a_further_search_is_not_shown_as_the_first_one_going_astray():
    solved(study(), "s.zarr")
    snapshot = read_snapshot("s.zarr")
    (case,) = case_views(snapshot)
    u = np.array([*case.result["design_point_u"].values()])
    rows = [replace(snapshot.iterations(case.entry.id)[0], u=share * u) for share in (0, 0.99, 1, 1.01, -1, 0.9)]
    assert further_searches(case, rows) == [False] * 4 + [True] * 2
    assert [row[-1] for row in iterations_table(case, rows).rows] == [""] * 4 + ["further"] * 2
