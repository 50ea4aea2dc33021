"""Outputs, derived values and cost, wherever a result is shown."""

import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import reliability_dask as rd
from tests.reporting.pages import cells, text_page, words
from tests.support.studies import cli, solved, study


def members(R, S):
    return {"stress": S * np.array([0.2, 1.0, 0.5]), "strain": S * np.linspace(-1, 2, 5000), "strength": R}


def test_outputs_and_derived_values_at_the_design_point():
    model = {"python": members, "limit_state": "1 - max(use)"}
    solved(study(model, verify=False) | {"derived": {"use": "stress / strength"}}, "s.zarr")
    rows = {row[0]: row for row in cells(text_page(), "Values at the design point")}
    assert (rows["use"][1], rows["use"][5], rows["use"][9]) == ("stress / strength", "3", "use[1]")
    assert (rows["strain"][4], rows["strain"][5], rows["strain"][9]) == ("", "5,000", "strain[4999]")
    assert [float(cell) for cell in (rows["use"][8], rows["strength"][2])] == approx([1, 160], rel=2e-3)
    assert "strain[4999]" in cli("results", "s.zarr").stdout
    cli("results", "s.zarr", "--output", "out.csv")
    (row,) = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert [float(row[key]) for key in ("outputs.stress[2]", "long_arrays.strain.max")] == approx([80, 320], rel=2e-3)
    arrays = rd.load("s.zarr")[0].arrays
    assert (arrays["strain"].shape, arrays["use"]) == ((5000,), approx([0.2, 1, 0.5], rel=2e-3))


@pytest.mark.parametrize("count", [5, 300])
def test_the_stresses_at_the_governing_element_need_not_be_the_extremes(count):
    def bars(R, S):
        stress, strength = S * np.linspace(0.5, 1.5, count), np.full(count, 10 * R)
        strength[2] = R * stress[2] / S
        return {"stress": stress, "strength": strength}

    solved(study({"python": bars, "limit_state": "1 - max(stress / strength)"}, verify=False), "s.zarr")
    page = text_page()
    rows = {row[0]: row for row in cells(page, "Values at the design point")}
    assert "The element stress[2] governs." in page
    assert (rows["stress"][2], rows["stress"][7]) == ("stress[2]", f"stress[{count - 1}]")
    assert [float(row[1]) for row in rows.values()] == approx([160 * (0.5 + 2 / (count - 1))] * 2, rel=2e-3)


@pytest.mark.slow
def test_the_cost_by_purpose_adds_up():
    found = solved(study(lambda R, S: R - S, sampling={}), "s.zarr")
    shown = {
        purpose: int(count.replace(",", ""))
        for purpose, count, _ in cells(text_page(), "What the evaluations were for")
    }
    assert shown == {purpose: count for purpose, count in found["cost"].items() if count}
    assert sum(shown.values()) == found["evaluations"]
    assert f"sampling {shown['sampling']:,}" in cli("results", "s.zarr").stdout
    assert rd.open_results("s.zarr").cost_sampling.item() == shown["sampling"]


@pytest.mark.slow
def test_a_collapse_is_not_shown_as_a_failed_run():
    def column(R, S):
        if R < 150:
            raise rd.Collapse
        return R - S

    found = solved(study(column, sampling={}), "s.zarr")
    said = words(text_page())
    assert f"({found['collapsed_evaluations']:,} collapsed" in said
    assert "Failed runs" not in said
