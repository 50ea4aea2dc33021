from dataclasses import replace

import pytest
from pytest import approx

import reliability_dask as rd
from reliability_dask.reporting.report import notebook_html
from reliability_dask.store import read_snapshot
from tests.reporting.pages import cells, report, text_page, words
from tests.support.studies import UNIT, cases, cli, solved, study

CURVED = study("3 - u1 - 0.14 * u2**2", UNIT, method="probability")


@pytest.mark.slow
def test_the_estimate_comes_with_its_interval_and_forms_error():
    found = solved(CURVED, "s.zarr")
    sampling, page = found["sampling"], report()
    interval = f"between {sampling['lower']:.3e} and {sampling['upper']:.3e}"
    for said in (words(page), " ".join(cli("results", "s.zarr").stdout.split())):
        assert f"β = {found['beta']:.3f}, P_f = {found['failure_probability']:.3e}" in said
        assert interval in said
        assert f"too low by a factor of {sampling['form']['ratio']:.3g}" in said
    assert [row[0] for row in cells(page, "Importance")] == ["u1", "u2"]
    assert found["headline"]["basis"] == "sampling"
    figures = rd.load("s.zarr").figures()
    assert set(figures) == {"importance", "estimate", "surrogate", "limit state"}
    assert figures["estimate"].axes[0].lines[0].get_ydata()[-1] == approx(found["failure_probability"])


@pytest.mark.parametrize(("margin", "tone"), [(1, "good"), (0.001, "caution"), (-1, "bad")])
def test_a_target_within_the_interval_is_not_green(margin, tone):
    beta = solved(study(method="probability"), "s.zarr")["beta"]
    snapshot = read_snapshot("s.zarr")
    shown = notebook_html(replace(snapshot, study=replace(snapshot.study, target_beta=beta - margin)))
    assert (f'class="verdict {tone}"' in shown, "lies within the interval, so" in shown) == (True, tone == "caution")


@pytest.mark.slow
def test_no_failure_gives_a_bound_and_no_beta():
    apart = {
        "R": {"distribution": "uniform", "lower": 5, "upper": 6},
        "S": {"distribution": "uniform", "lower": 1, "upper": 3},
    }
    found = solved(study(variables=apart, method="probability", sampling={"max_evaluations": 200}), "s.zarr")
    said = words(report())
    assert ("No result: no failure was found" in said, found["headline"]["beta"]) == (True, None)
    assert f"{found['sampling']['upper']:.3e}" in said


@pytest.mark.parametrize("surrogate", [True, False])
@pytest.mark.slow
def test_a_sweep_has_an_interval_for_each_case_and_a_fragility_curve(surrogate):
    content = study(
        method="probability", sampling={"surrogate": surrogate}, sweep={"grid": {"S.mean": [150, 180, 210]}}
    )
    found = cases(content, "s.zarr")
    assert [row[5] for row in cells(text_page(), "All cases")] == [f"{case['sampling']['lower']:.3e}" for case in found]
    outcome = rd.load("s.zarr")
    assert outcome.fragility[0]["median"] == approx(200, rel=0.03)
    assert "95% interval" in outcome.figures()["sweep S.mean"].axes[0].get_legend_handles_labels()[1]
    assert list(outcome.to_dataset().sampling_upper) == [case["sampling"]["upper"] for case in found]
