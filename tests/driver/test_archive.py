"""Arrays, derived values and the archive, through whole runs."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

import reliability_dask as rd
from reliability_dask.driver import RunOptions
from reliability_dask.driver.run import declared
from reliability_dask.study import load_study
from tests.support.studies import ROOT5, RS, cli, normal, script, solved, study, write

SHARES = np.array([0.2, -1.0, 0.5])


def stresses(S):
    return {"stress": S * SHARES, "mass": 7.0}


def envelope(model=stresses, limit_state="1 - max(use)", **derived):
    return study({"python": model, "limit_state": limit_state}) | {"derived": derived or {"use": "abs(stress) / R"}}


@contextmanager
def archive_of(content, store):
    loaded = load_study(content)
    with declared([loaded], [store], RunOptions()) as (opened,):
        yield opened.archive, loaded.case(0)


@pytest.mark.parametrize("limit_state", ["1 - max(use)", "1 - use", "R + stress[1]", "R + min(stress)", "1 - use[-2]"])
def test_a_result_has_the_outputs_and_derived_values_at_the_design_point(limit_state):
    case = solved(envelope(limit_state=limit_state))
    assert case["beta"] == pytest.approx(ROOT5, abs=1e-3)
    assert case["outputs"] == {"stress": pytest.approx(160 * SHARES, rel=0.02), "mass": 7.0}
    assert case["derived"] == {"use": pytest.approx(abs(SHARES), rel=0.02)}


def test_the_cost_by_purpose_adds_up():
    content = study(
        lambda R, S, k: R - k * S**2,
        parameters={"k": 1 / 150},
        method="sorm",
        sensitivities=["k"],
        sampling={"cov": 0.3},
    )
    case = solved(content, workers=1)
    assert list(case["cost"]) == ["search", "checks", "curvature", "sensitivities", "sampling"]
    assert sum(case["cost"].values()) == case["evaluations"]
    assert case["cost"]["sensitivities"] == 2
    assert 0 < case["cost"]["sampling"] <= case["sampling"]["evaluations"]  # the search may have made some


def test_an_array_may_change_its_length_from_run_to_run():
    def remeshed(S):
        return {"stress": np.linspace(0, S, 2 + int(S * 1e3) % 7)}

    assert solved(envelope(remeshed))["beta"] == pytest.approx(ROOT5, abs=1e-3)


@pytest.mark.slow
def test_a_long_array_is_summed_up_in_the_result():
    case = solved(envelope(lambda S: {"stress": np.linspace(0, S, 5000)}))
    assert not case.get("outputs")
    assert case["long_arrays"]["use"] == {
        "size": 5000,
        "min": 0,
        "max": pytest.approx(1, 0.02),
        "argmin": 0,
        "argmax": 4999,
        "governing": pytest.approx(1, 0.02),
    }


@pytest.mark.slow
def test_a_model_reads_a_derived_value_like_a_variable(tmp_path):
    variables = {"b": normal(10, 1), "S": RS["S"], "f": normal(1, 0.001)}
    content = study({"python": lambda area, S: area - S}, variables, parameters={"h": 20}) | {
        "derived": {"area": "2 * half", "half": "b * h / 2"}
    }
    case = solved(content, "s.zarr")
    assert case["beta"] == pytest.approx(ROOT5, abs=1e-3)
    assert case["derived"]["area"] == pytest.approx(20 * case["design_point_x"]["b"])
    with archive_of(content, tmp_path / "s.zarr") as (archive, first):
        runs = archive.runs(first)
        assert len(runs.x) == case["evaluations"]
        assert np.isnan(runs.x[:, 2]).all()
        assert archive.values(first, runs.x, runs.outputs).g[:, 0] == pytest.approx(20 * runs.x[:, 0] - runs.x[:, 1])
    content["derived"]["half"] = "b * h / 3"
    with archive_of(content, tmp_path / "s.zarr") as (archive, edited):
        assert not len(archive.runs(edited).x)


@pytest.mark.slow
def test_the_archive_answers_a_new_question_from_old_runs(tmp_path):
    def frame(S):
        if S > 175:
            raise rd.Collapse
        return stresses(S)

    content = envelope(frame)
    solved(content | {"analysis": {"start_x": {"S": 174.999}}}, "s.zarr")
    with archive_of(envelope(frame, "R + 10 * mass + stress[1]"), tmp_path / "s.zarr") as (archive, case):
        runs = archive.runs(case)
        x = np.column_stack([np.full(len(runs.x), 200.0), runs.x[:, 1]])
        values = archive.values_of_runs(case, x, np.arange(len(x)))
    assert runs.collapsed.any() and not runs.failed.any()
    assert values.collapsed.tolist() == (x[:, 1] > 175).tolist()
    assert values.g[~values.collapsed, 0] == pytest.approx(270 - x[~values.collapsed, 1])


def test_a_derived_value_that_nothing_needs_costs_a_warning_and_not_the_result():
    case = solved(envelope(use="abs(stress) / R", weight="9.81 * mas", half="weight / 2"))
    assert case["beta"] == pytest.approx(ROOT5, abs=1e-3)
    assert case["warnings"] == [
        "There is no value for derived.weight: 'mas' is not a variable, parameter or output. Did you mean mass?"
    ]


def test_an_expression_reads_derived_values():
    case = solved(study("margin") | {"derived": {"margin": "R - S", "root": "sqrt(R)"}})
    assert case["beta"] == pytest.approx(ROOT5, abs=1e-3)
    assert case["derived"] == {"margin": pytest.approx(0, abs=0.05), "root": pytest.approx(math.sqrt(160), rel=1e-3)}


@pytest.mark.parametrize(
    ("derived", "expression", "words"),
    [
        ({"a": "b + R", "b": "2 * c", "c": "a"}, "a - S", ["derived.", "circle", "a needs b"]),
        ({"a": "a + 1"}, "R - S", ["derived.a", "a needs a"]),
        ({"R": "2 * S"}, "R - S", ["derived.R", "Rename"]),
        ({"a": "R * Q"}, "R - S", ["derived.a", "'Q' is not"]),
        ({"a": 3}, "R - a", ["derived.a", "[parameters]"]),
        ({"a": "2 * R"}, "max(a) - S", ["model.expression", "takes an array"]),
        ({}, "R[0] - S", ["model.expression", "this is a number"]),
    ],
)
def test_faults_in_derived_values_name_file_key_and_remedy(derived, expression, words):
    refused = cli("check", write(study(expression) | {"derived": derived}))
    assert refused.exit_code == 2
    assert [word for word in ["study.toml", *words] if word not in refused.output] == []


@pytest.mark.slow
def test_arrays_that_do_not_fit_stop_the_run_and_lose_none():
    script("model.py", "def f(S):\n    return {'stress': [S, S, S], 'area': [1, 1]}\n")
    model = {"python": "model.py:f", "limit_state": "R - max(stress / area)"}
    with ThreadPoolExecutor(1) as threads:
        with pytest.raises(rd.InputError, match=r"study.toml: model.limit_state: .*stress has 3, area has 2.*equally"):
            rd.run(write(study(model)), "s.zarr", threads, 1)
        mended = rd.run(write(study(model | {"limit_state": "R - max(stress) / area[0]"})), "s.zarr", threads, 1)[0]
    assert mended.beta == pytest.approx(ROOT5, abs=1e-3)
    assert mended.reused > 0


@pytest.mark.slow
def test_a_point_that_differs_by_rounding_alone_takes_the_known_run():
    asked = []

    def model(S):
        asked.append(S)
        return S

    def new_runs(mean):
        asked.clear()
        content = study({"python": model, "limit_state": "R - output"}, RS | {"S": normal(mean, 10)}, search="hlrf")
        case = solved(content | {"sweep": {"warm_start": False}}, "s.zarr", 1)
        assert (case["beta"], case["outputs"]) == (pytest.approx(ROOT5), {"output": pytest.approx(160)})
        return list(asked)

    assert 150 in new_runs(150.0)
    assert not any(abs(S - 150) < 1e-9 for S in new_runs(math.nextafter(150, 0)))
    assert 150 + 1e-9 in new_runs(150 + 1e-9)
