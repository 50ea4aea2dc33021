from dataclasses import replace

import pytest
from pytest import approx

import reliability_dask as rd
from reliability_dask.reporting.plots import plots_of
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
    assert (found["headline"]["basis"], sampling["form"]["beta"]) == ("sampling", approx(3, abs=0.01))
    figures = rd.load("s.zarr").figures()
    assert set(figures) >= {"importance", "limit state"}


def test_a_target_within_a_wide_interval_has_no_verdict_and_within_a_narrow_one_is_called_close():
    beta = solved(study(method="probability"), "s.zarr")["beta"]
    snapshot = read_snapshot("s.zarr")
    for margin, cov, tone, ruling in (
        (1, 0.1, "good", "is met."),
        (-1, 0.1, "bad", "is not met."),
        (0.001, 0.1, "caution", "which lies within the interval. Raise analysis.sampling.max_evaluations to decide."),
        (0.001, 0.04, "good", "is met. It is close: the target lies within the interval."),
    ):
        snapshot.results[0]["sampling"]["cov"] = cov
        shown = notebook_html(replace(snapshot, study=replace(snapshot.study, target_beta=beta - margin)))
        assert (f'class="verdict {tone}"' in shown, f"{ruling}</p>" in shown) == (True, True)


def test_the_plots_say_only_what_they_show():
    solved(study(method="probability"), "s.zarr")
    snapshot = read_snapshot("s.zarr")
    sampled, none = snapshot.results[0]["sampling"], {"x": [], "y": [], "failed": []}
    line = {"variables": ["R", "S"], "x": [0, 1], "y": [0, 1], "g": [[-1, 1], [-1, 1]], "runs": none}
    history = {"runs": [9, 20], "failure_probability": [0.2, 0.1], "lower": [0.1, 0.05], "upper": [0.4, 0.2]}
    sampled |= {"plane": line, "history": history}
    plots = {plot.name: plot for plot in plots_of(snapshot)}
    assert ("line" in plots["limit state"].caption, "dots" in plots["limit state"].caption) == (True, False)
    assert list(plots["estimate"].figure.axes[0].lines[0].get_ydata()) == [0.2, 0.1]
    sampled |= {"plane": {"variables": ["R", "S"], "runs": none}, "history": {k: v[:1] for k, v in history.items()}}
    assert [plot.name for plot in plots_of(snapshot)] == ["importance"]


@pytest.mark.slow
def test_no_failure_gives_a_bound_and_no_beta():
    apart = {
        "R": {"distribution": "uniform", "lower": 5, "upper": 6},
        "S": {"distribution": "uniform", "lower": 1, "upper": 3},
    }
    found = solved(
        study(variables=apart, method="probability", sampling={"max_evaluations": 200}, target_beta=1), "s.zarr"
    )
    said = words(text_page())
    assert ("No result: no failure was found" in said, found["headline"]["beta"]) == (True, None)
    assert f"{found['sampling']['upper']:.3e}" in said
    assert "within the interval" not in said


@pytest.mark.slow
def test_a_sweep_has_an_interval_for_each_case_and_a_fragility_curve():
    content = study(method="probability", sweep={"grid": {"S.mean": [150, 180, 210]}})
    found = cases(content, "s.zarr")
    assert [row[5] for row in cells(text_page(), "All cases")] == [f"{case['sampling']['lower']:.3e}" for case in found]
    outcome = rd.load("s.zarr")
    assert outcome.fragility[0]["median"] == approx(200, rel=0.03)
    assert "95% interval" in outcome.figures()["sweep S.mean"].axes[0].get_legend_handles_labels()[1]
    assert list(outcome.to_dataset().sampling_upper) == [case["sampling"]["upper"] for case in found]
