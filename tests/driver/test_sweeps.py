import json
import random
from pathlib import Path

import pytest
from benchmarks import sweeps
from pytest import approx

import reliability_dask as rd
from reliability_dask.methods.form import Form
from tests.support.studies import ROOT5, UNIT, cases, cli, normal, study, write


def betas(results):
    return [result["beta"] for result in results]


def test_a_distribution_key():
    assert betas(cases(study(sweep={"grid": {"S.mean": [100, 150, 200]}}))) == approx([2 * ROOT5, ROOT5, 0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 16])
@pytest.mark.parametrize(("size", "steepness"), [(2, 1), (8, 1), (8, 30)])
def test_a_warm_start_does_not_stay_on_the_old_mode(size, steepness, workers):
    def model(d, **u):
        return min(3 - u["u1"], steepness * (d - u["u2"]))

    variables, values = {f"u{i + 1}": normal() for i in range(size)}, [4 - i / 4 for i in range(9)]
    found = cases(study(model, variables, parameters={"d": 4}, sweep={"grid": {"d": values}}), workers=workers)
    assert betas(found) == approx([min(3, d) for d in values], abs=1e-3)


@pytest.mark.slow
def test_a_warm_start_halves_the_evaluations_of_a_smooth_sweep():
    warm, cold, largest_difference = sweeps.warm_and_cold(3)
    assert warm <= cold / 2
    assert largest_difference < 1e-3


@pytest.mark.slow
def test_an_edited_table_computes_only_the_new_and_changed_rows(monkeypatch):
    def run(rows):
        Path("cases.csv").write_text("S.mean\n" + "\n".join(map(str, rows)))
        return cases(study("R - S", {"R": normal(200, 20), "S": normal()}, sweep={"table": "cases.csv"}), "s.zarr")

    rows = random.Random(0).sample(range(-400, 150), 100)
    run(rows)
    started, real = [], Form.solve
    monkeypatch.setattr(Form, "solve", lambda *arguments: started.append(1) or real(*arguments))
    edited = sorted([*rows[3:], *(row + 0.5 for row in rows[:3]), *range(160, 180)])
    assert betas(run(edited)) == approx([(200 - row) / 401**0.5 for row in edited], abs=1e-3)
    assert len(started) == 23


def test_equal_points_run_once_and_cases_outside_the_model_share_what_they_know():
    seen = []

    def model(u1, u2):
        seen.append((u1, u2))
        return u1 + 0.1 * u2**2

    content = study(
        {"python": model, "limit_state": "a - output"},
        UNIT,
        parameters={"a": 3},
        sweep={"grid": {"a": [2, 2.5, 3, 2.5]}},
    )
    found = cases(content, workers=1)
    assert betas(found) == approx([2, 2.5, 3, 2.5], abs=1e-3)
    assert len(seen) == len(set(seen))
    assert found[1]["reused"] > 0
    assert found[1]["evaluations"] < found[0]["evaluations"]


@pytest.mark.slow
def test_one_bad_case_stops_no_other_and_a_flag_tries_it_again():
    def model(R, S, k):
        return R - S + 1 / (k or Path("mended").exists()) * 0

    content = study(model, parameters={"k": 1}, sweep={"grid": {"k": [0, 1, 2]}})
    assert [r["status"] for r in cases(content, "s.zarr")] == ["model-failed", "converged", "converged"]
    Path("mended").touch()
    assert cases(content, "s.zarr")[0]["status"] == "model-failed"
    assert betas(cases(content, "s.zarr", retry_failed=True)) == approx([ROOT5] * 3)


def test_a_model_that_fails_everywhere_stops_the_sweep_early():
    found = cases(study(lambda R, S, k: 1 / 0, parameters={"k": 1}, sweep={"grid": {"k": list(range(300))}}))
    assert sum(result["evaluations"] for result in found) < 150
    assert "ZeroDivisionError" in found[0]["message"]


def test_a_grid_keeps_its_order_and_unstacks():
    grid = {"R.mean": [200, 220], "target_probability": [1e-2, 1e-3, 1e-4]}
    found = cases(study(method="inverse-form", sweep={"grid": grid}), "s.zarr")
    assert found[1]["inputs"] == {"R.mean": 200, "target_probability": 1e-3}
    chart = rd.open_results("s.zarr").set_index(case=list(grid)).unstack("case").g
    assert chart.sel({"R.mean": 220, "target_probability": 1e-3}) == approx(70 - 3.090232 * 500**0.5, abs=1e-3)


def test_several_studies_have_a_store_each():
    files = [write(study(g) | {"name": name}, f"{name}.toml") for name, g in (("a", "R - S"), ("b", "S - R"))]
    ran = cli("run", *files, "--store-dir", "out", "--json")
    assert betas(json.loads(ran.stdout)["cases"]) == approx([ROOT5, -ROOT5])
    assert rd.load("out/b.zarr")[0].beta == approx(-ROOT5)
    assert cli("run", files[0], files[0]).exit_code == 2


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 16])
def test_a_warm_start_pays_on_a_hidden_corner_too(workers):
    values, model = [1 + i / 5 for i in range(6)], {"python": lambda d, u1, u2: max(d - u1, 1.5 - u2)}
    warm, cold = (
        cases(
            study(model, UNIT, parameters={"d": 1}, sweep={"grid": {"d": values}, "warm_start": w}),
            workers=workers,
        )
        for w in (True, False)
    )
    assert betas(warm) == approx([(d**2 + 1.5**2) ** 0.5 for d in values], abs=1e-3)
    assert sum(result["evaluations"] for result in warm) < sum(result["evaluations"] for result in cold)


def test_the_forecast_allows_for_warm_starts():
    content = study(sweep={"grid": {"S.mean": list(range(100, 160))}})
    low, high = json.loads(cli("check", write(content), "--json", "--workers", 1).stdout)["forecast"]["evaluations"]
    assert low <= sum(result["evaluations"] for result in cases(content, workers=1)) <= high


@pytest.mark.parametrize("workers", [1, 16])
def test_a_warm_start_finds_a_mode_that_lies_between_the_scouts(workers):
    g = "min(d - 0.8 * x0 - 0.6 * x1, 1.2 + d / 2 - (x0 + x1 + x2 + x3 - x4 - x5) / sqrt(6))"
    variables, values = {f"x{i}": normal() for i in range(6)}, [1 + 0.4 * i for i in range(9)]
    found = cases(study(g, variables, parameters={"d": 1}, sweep={"grid": {"d": values}}), workers=workers)
    assert betas(found) == approx([min(d, 1.2 + d / 2) for d in values], abs=1e-3)
