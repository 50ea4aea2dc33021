"""The terminal, the exports and the page say the same."""

import csv
import json
import re
import shutil
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import reliability_dask as rd
from reliability_dask.core.method import METHODS
from tests.reporting.pages import text_page, words
from tests.support.studies import ROOT, UNIT, cases, cli, lognormal, solved, study

SYSTEM = {"expression": {"a": "R - S", "b": "R - 150"}}
FRAGILITY = study(
    "C - d",
    {"C": {"distribution": "lognormal", "median": 0.8, "log_std": 0.5}},
    parameters={"d": 1},
    sweep={"grid": {"d": [0.1, 0.8, 1.6]}},
    verify=False,
)
MEMBER = {"R": lognormal(200, 0.1, characteristic_fractile=0.05), "S": lognormal(120, 0.1)}
STUDIES = {
    "sorm": study(variables=MEMBER, method="sorm"),
    "system": study(SYSTEM),
    "fragility": FRAGILITY,
    "probability": study(variables=MEMBER, method="probability"),
    "inverse": study(variables=MEMBER, method="inverse-form", target_beta=3.25),
    "contour": study(variables=MEMBER, method="contour", target_beta=3.25, points=8),
    "design": study(
        "a * R - S", MEMBER, parameters={"a": 1}, method="design", solve_for="a", bounds=[0.5, 2], target_beta=3.25
    ),
    "calibration": study(
        "a * R - k * S",
        MEMBER,
        parameters={"a": 1, "k": 1},
        sweep={"grid": {"k": [1, 1.1]}},
        method="calibration",
        solve_for="a",
        bounds=[0.5, 2],
        target_beta=3.25,
        verify=False,
    ),
}


def exported(suffix):
    assert cli("results", "s.zarr", "--output", f"out{suffix}").exit_code == 0
    if suffix == ".xlsx":
        return openpyxl.load_workbook("out.xlsx")
    text = Path(f"out{suffix}").read_text("utf-8-sig")
    return json.loads(text) if suffix == ".json" else list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize(("verify", "basis", "verdict"), [(True, "sampling", False), (False, "system", None)])
def test_a_system_has_one_headline_and_beta_is_still_the_nearest_points(verify, basis, verdict):
    found = solved(
        study({"expression": {"a": "2.3 - u1", "b": "2.3 - u2"}}, UNIT, target_beta=2.2, verify=verify), "s.zarr"
    )
    beta = found[basis]["beta"]
    assert beta < 2.2 < found["beta"]
    assert found["headline"] == {
        "beta": beta,
        "failure_probability": found[basis]["failure_probability"],
        "basis": basis,
        "target_beta": 2.2,
        "meets_target": verdict,
    }
    (row,) = exported(".csv")
    assert (float(row["headline.beta"]), float(row["beta"])) == (beta, found["beta"])
    assert rd.open_results("s.zarr").headline_beta.item() == rd.load("s.zarr")[0].headline["beta"] == beta
    for shown in (cli("results", "s.zarr").stdout, text_page()):
        assert re.search(r"β = (\S+),", shown)[1] == f"{beta:.{3 if verify else 4}f}"


def test_every_export_has_the_fragility_fit():
    cases(FRAGILITY, "s.zarr")
    (fit,) = exported(".json")["studies"][0]["fragility"]
    assert (fit["demand"], fit["median"], fit["log_std"], len(fit["cases"])) == ("d", approx(0.8), approx(0.5), 3)
    assert [float(row["fragility.median"]) for row in exported(".csv")] == [fit["median"]] * 3
    assert rd.load("s.zarr").fragility == [fit]


def test_every_method_is_held_to_agreement():
    assert {each["analysis"].get("method", "form") for each in STUDIES.values()} == set(METHODS)


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "sorm")) for n in STUDIES])
def test_the_page_the_terminal_and_the_exports_agree(name):
    found = cases(STUDIES[name], "s.zarr")
    betas = [case["headline"]["beta"] for case in found]
    assert {float(row.get("headline.beta") or row["beta"]) for row in exported(".csv")} == set(betas)
    for shown in (cli("results", "s.zarr").stdout, words(text_page())) if len(found) == 1 else ():
        first = re.search(r"β = (-?\d+\.\d+)", shown)[1]
        assert first == f"{betas[0]:.{len(first.partition('.')[2])}f}"
        assert re.search(r"(?s)With 95%\s+confidence.*FORM\s+gives", shown)
        assert len(re.findall(r"is\s+(?:not\s+)?met|no\s+verdict", shown)) == (
            "target_beta" in STUDIES[name]["analysis"]
        )
    assert_the_workbook_has_every_number_of_the_page()


def assert_the_workbook_has_every_number_of_the_page():
    held = [cell for sheet in exported(".xlsx") for row in sheet.values for cell in row if cell is not None]
    numbers = [cell for cell in held if not isinstance(cell, str)]
    texts = " ".join(cell for cell in held if isinstance(cell, str))
    pattern = r"(?<![\w.])-?\d+\.(\d+)(?:e([-+]\d+))?(%?)"

    def is_held(shown):
        scale = 0.01 if shown[3] else 1
        last_digit = scale * 10.0 ** (int(shown[2] or 0) - len(shown[1]))
        value = scale * float(shown[0].rstrip("%"))
        return shown[0] in texts or any(abs(value - each) <= 0.51 * last_digit for each in numbers)

    shown = list(re.finditer(pattern, words(text_page())))
    assert len(shown) > 20
    assert [each[0] for each in shown if not is_held(each)] == []


def test_the_workbook_keeps_the_digits_that_the_page_drops():
    found = solved(study(variables=MEMBER, verify=False), "s.zarr")
    row = next(row for row in exported(".xlsx")["report"].values if row[:3] == ("R", "resistance", 0.05))
    assert row[5] == approx(found["partial_factors"]["R"], rel=1e-14)


@pytest.mark.slow
def test_a_users_column_keeps_a_name_that_a_newer_result_has_too():
    Path("cases.csv").write_text("S.mean,method\n100,welded\n150,bolted\n")
    cases(study(sweep={"table": "cases.csv", "carry": "method"}), "s.zarr")
    assert [(row["method"], row["method (result)"]) for row in exported(".csv")] == [
        ("welded", "form"),
        ("bolted", "form"),
    ]


@pytest.mark.slow
def test_a_store_of_the_first_format_shows_everywhere():
    shutil.copytree(ROOT / "tests/store/format-1/kept.zarr", "s.zarr")
    first = rd.load("s.zarr")[0]
    assert (first.cost, first.headline["beta"]) == (None, first.beta)
    assert f"{first.beta:.4f}" in cli("results", "s.zarr").stdout
    assert f"{first.beta:.4f}" in text_page()
    assert float(exported(".csv")[0]["beta"]) == first.beta
    assert exported(".xlsx").sheetnames == ["results", "report"]
