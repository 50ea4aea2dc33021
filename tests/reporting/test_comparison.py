from pathlib import Path

import openpyxl
import pytest

from tests.reporting.pages import HOSTILE, cells, report, words
from tests.support.studies import RS, cases, cli, normal, solved, study

BOTH = ("a.zarr", "b.zarr")


@pytest.mark.slow
def test_two_revisions_of_a_study_are_told_apart_and_their_difference_named():
    solved(study(target_beta=3), "a.zarr")
    solved(study(variables=RS | {"R": normal(250, 20)}, target_beta=3), "b.zarr")
    page = report(stores=BOTH)
    assert "β runs from 2.2361 (a) to 4.4721 (b)" in page
    assert "a: β = 2.2361, P_f = 1.267e-02. The target β = 3 is not met." in words(page)
    assert cells(page, "Results") == [
        ["a", "FORM", "converged", "2.2361", "", "1.267e-02", "3", "missed"],
        ["b", "FORM", "converged", "4.4721", "2.2361", "3.872e-06", "3", "met"],
    ]
    assert cells(page, "What differs") == [["R", "normal, mean = 200, std = 20", "normal, mean = 250, std = 20"]]
    assert cells(page, "x*") == [["R", "160", "170"], ["S", "160", "170"]]
    assert ('class="verdict bad"' in page, page.count("<img")) == (True, 2)


@pytest.mark.slow
def test_sweeps_are_matched_by_label_and_one_case_can_be_picked():
    cases(study(sweep={"grid": {"S.mean": [100, 150]}}), "a.zarr")
    cases(study(sweep={"grid": {"S.mean": [150, 200]}}), "b.zarr")
    solved(study(), "c.zarr")
    assert cells(report(stores=BOTH), "Case by case") == [
        ["S.mean=100", "4.4721", "–"],
        ["S.mean=150", "2.2361", "2.2361"],
        ["S.mean=200", "–", "0.0000"],
    ]
    picked = report("--case", "S.mean=150", stores=(*BOTH, "c.zarr"))
    assert [row[3] for row in cells(picked, "Results")] == ["2.2361"] * 3


@pytest.mark.slow
def test_stores_of_unlike_methods_and_one_without_an_answer():
    solved(study(method="inverse-form", target_beta=3) | {"name": HOSTILE}, "a.zarr")
    solved(study(lambda X: 1 / 0, {"X": normal()}), "b.zarr")
    page = report(stores=BOTH)
    assert "<script" not in page
    assert "2 stores compared" in page
    assert f"{HOSTILE}: g = -17.082 at β = 3." in words(page)
    assert "ZeroDivisionError" in page


def test_a_missing_store_leaves_no_page():
    solved(study(), "a.zarr")
    assert cli("report", *BOTH, "--output", "r.html").exit_code == 2
    assert not Path("r.html").exists()


def test_a_workbook_of_several_stores_has_their_comparison():
    first, second = solved(study(), "a.zarr"), solved(study(variables=RS | {"R": normal(250, 20)}), "b.zarr")
    assert cli("results", *BOTH, "--output", "both.xlsx").exit_code == 0
    rows = list(openpyxl.load_workbook("both.xlsx")["comparison"].values)
    change = next(row for row in rows if row[0] == "Store").index("Δβ")
    assert next(row for row in rows if row[0] == "b")[change] == second["beta"] - first["beta"]
