"""Units, conditional variables, fits, fields and contours, wherever a result is shown."""

import csv
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pytest import approx

import reliability_dask as rd
from tests.reporting.pages import HOSTILE, cells, text_page, words
from tests.support.studies import RS, cases, cli, lognormal, normal, solved, study

SEA = {
    "Hs": {"distribution": "weibull", "shape": 1.471, "scale": 2.776, "loc": 0.8888, "unit": "m"},
    "Tz": {
        "distribution": "lognormal",
        "median": "exp(0.1 + 1.489 * Hs**0.1901)",
        "log_std": "0.04 + 0.1748 * exp(-0.2243 * Hs)",
        "unit": "s",
    },
}
HEAVE = "Hs / sqrt((1 - (7.5 / Tz)**2)**2 + (0.06 * 7.5 / Tz)**2)"


def contour(sweep=None, **analysis):
    settings = {"method": "contour", "state_duration": "3h", "points": 24, **analysis}
    return {"name": "sea", "variables": SEA, "analysis": settings, **({"sweep": sweep} if sweep else {})}


def test_units_and_descriptions_go_with_their_variable():
    described = RS | {"R": normal(200, 20) | {"unit": "kN", "description": HOSTILE, "characteristic_fractile": 0.05}}
    solved(study(variables=described), "s.zarr")
    page = text_page()
    for title in ("Variables", "Design point", "Partial factors"):
        name, description, unit = cells(page, title)[0][:3]
        assert (name, description.startswith("&lt;script&gt;"), unit) == ("R", True, "kN")
    assert {row[0]: row[1] for row in cells(page, "Sensitivities")} == {
        "R.mean": "kN",
        "R.std": "kN",
        "S.mean": "",
        "S.std": "",
    }
    assert ("<script" in page, "R [kN]" in page) == (False, True)
    assert re.search(r"R +<script>.* kN +resistance", cli("results", "s.zarr").stdout)
    swept = rd.run(study(variables=described, sweep={"grid": {"R.mean": [200, 220]}}, verify=False))
    assert swept.figures()["sweep R.mean"].axes[0].get_xlabel() == "R.mean [kN]"
    assert list(swept.to_dataset().unit.values) == ["kN", ""]


def test_a_copula_is_among_the_inputs():
    solved(study() | {"copulas": [{"variables": ["R", "S"], "family": "frank", "tau": -0.5}]}, "s.zarr")
    assert "Copula of R, S frank, τ = -0.5" in words(text_page())


@pytest.mark.slow
def test_a_key_that_follows_a_size_is_not_shown_at_its_old_value():
    variables = {"R": normal("100 * A", 20), "S": normal(150, "A")}
    sizing = {"method": "design", "target_beta": 3, "solve_for": "A", "bounds": [1, 5], "verify": False}
    size = f"{solved(study(variables=variables, parameters={'A': 2}, **sizing), 's.zarr')['design']['A']:.6g}"
    page = text_page()
    assert [row[2:4] for row in cells(page, "Variables")] == [
        ["mean = 100 * A; std = 20", "–"],
        [f"std = A = {size}; mean = 150", "150"],
    ]
    values = {row[0]: row[1] for row in cells(page, "Sensitivities")}
    assert (values["R.mean"], values["S.std"], values["A"]) == ("–", size, size)


def test_a_fit_has_its_goodness_and_its_probability_plot():
    data = [31.2, 35.8, 29.4, 33.1, 38.6, 30.7, 34.9, 32.5]
    solved(study("X - 24", {"X": {"distribution": "lognormal", "data": data}}, verify=False), "s.zarr")
    fit = rd.load("s.zarr").to_dict()["studies"][0]["variables"]["X"]["fit"]
    (row,) = cells(text_page(), "Fits to test data")
    assert (row[2], float(row[4])) == ("8", approx(fit["ks_statistic"], abs=1e-3))
    assert list(rd.load("s.zarr").figures()["fit X"].axes[0].lines[0].get_ydata()) == sorted(data)


@pytest.mark.parametrize("shape", [(21,), (15, 15), (4, 4, 4)])
@pytest.mark.slow
def test_a_field_is_one_variable_and_is_drawn_at_the_design_point(shape):
    points = np.indices(shape).reshape(len(shape), -1).T.tolist()
    field = {"points": points, "correlation": "gaussian", "length": 10, "variance": 0.9}
    variables = {"cu": lognormal(40, 0.2, field=field), "S": normal(25, 2)}
    solved(study("mean(cu) - S", variables, verify=False), "s.zarr")
    page = text_page()
    assert [row[0] for row in cells(page, "Design point")] == ["cu", "S"]
    assert cells(page, "Random fields")[0][1] == str(len(points))
    assert "field cu" in rd.load("s.zarr").figures()


@pytest.mark.slow
def test_a_field_is_not_drawn_outside_its_body():
    corner = [[x, y] for x in range(12) for y in range(12) if min(x, y) < 3]
    field = {"points": corner, "correlation": "gaussian", "length": 20, "variance": 0.9}
    drawn = rd.run(study("mean(cu) - 25", {"cu": lognormal(40, 0.2, field=field)}, verify=False)).figures()["field cu"]
    bands = drawn.axes[0].collections[0].get_paths()
    assert [any(band.contains_point(point) for band in bands) for point in ((9.3, 1.1), (6, 6))] == [True, False]


def test_a_contour_is_exported_as_its_states():
    found = solved(contour(return_period=25), "s.zarr")
    said = words(text_page())
    assert "The contour at a return period of 25 years" in said
    assert "lognormal, given Hs" in said
    assert not re.search(r"\bmet\b|\bg\b", said)
    for suffix in ("csv", "xlsx"):
        cli("results", "s.zarr", "--output", f"states.{suffix}")
    rows = list(csv.DictReader(Path("states.csv").read_text().splitlines()))
    assert [{name: float(row[name]) for name in SEA} for row in rows] == found["contour"]
    header, *values = openpyxl.load_workbook("states.xlsx").active.values
    assert [row[header.index("Tz")] for row in values] == [state["Tz"] for state in found["contour"]]
    axes = rd.load("s.zarr").figures()["contour"].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Tz [s]", "Hs [m]")


@pytest.mark.slow
def test_a_sweep_of_return_periods_has_its_contours_in_one_plot_and_one_table():
    cases(contour({"grid": {"return_period": [1, 25]}}), "s.zarr")
    outcome = rd.load("s.zarr")
    assert outcome.figures()["contour"].axes[0].get_legend_handles_labels()[1] == ["1", "25"]
    assert "Largest Hs runs from" in text_page()
    outcome.save("states.csv")
    rows = csv.DictReader(Path("states.csv").read_text().splitlines())
    assert [row["return_period"] for row in rows] == ["1"] * 24 + ["25"] * 24
    assert outcome.to_dataset().contour.sel(variable="Hs").max("state").values[1] == approx(15.2324, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["contour", "inverse-form"])
def test_a_response_is_not_judged_against_a_target(method):
    content = contour(return_period=50, maximise=HEAVE, sampling={"max_evaluations": 2_000_000})  # a thin ridge
    if method == "inverse-form":
        content["analysis"] |= {"method": method}
        del content["analysis"]["points"]
    found = solved(content, "s.zarr")
    for said in (words(text_page()), cli("results", "s.zarr").stdout):
        assert f"The largest response is {found['quantile']['value']:.4g} at a return period of 50 years" in said
        assert not re.search(r"\bmet\b|\bmissed\b|\bTarget\b", said)
    assert found["headline"]["meets_target"] is None
    cli("results", "s.zarr", "--output", "out.csv")
    row = next(csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines()))
    assert float(row["worst.response" if method == "contour" else "response"]) == found["response"]
    assert ("response" in rd.load("s.zarr").figures()) == (method == "contour")
    assert rd.open_results("s.zarr").response.item() == found["response"]


def test_a_field_is_drawn_over_its_own_coordinates_with_depth_downwards():
    Path("soil.csv").write_text("x,depth\n" + "".join(f"{x},{depth}\n" for x in range(4) for depth in range(3)))
    clay = {"distribution": "normal", "mean": 40, "std": 8, "field": {"points": "soil.csv", "length": 20}}
    axes = rd.run(study("cu[0] - 20", {"cu": clay}, verify=False))[0].figures()["field cu"].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.yaxis_inverted()) == ("x", "depth", True)
