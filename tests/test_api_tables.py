"""Samples, the surrogate's predictions, runs as a dataset, and answers from old runs alone."""

import json
import pickle
import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import reliability_dask as rd
from tests.support.studies import ROOT, ROOT5, RS, cli, lognormal, normal, study, write

NO_SOLVER = {"command": ["no-such-solver"], "limit_state": "g"}


def old_runs(count=20):
    R, S = np.random.default_rng(0).normal([200, 150], [40, 20], (count, 2)).T
    return pd.DataFrame({"R": R, "S": S, "g": R - S})


def test_samples_follow_the_distributions_the_case_and_the_seed():
    variables = {"R": lognormal(200, 0.3), "S": normal(150, 10)}
    content = study("R - S", variables, correlation={"pairs": [["R", "S", 0.6]]}, sweep={"grid": {"S.mean": [1, 9]}})
    drawn = rd.sample(content, 40_000, case=1)
    assert [drawn.R.mean(), drawn.R.std(), drawn.S.mean()] == approx([200, 60, 9], rel=0.02)
    assert np.corrcoef(drawn.R, drawn.S)[0, 1] == approx(0.6, abs=0.02)
    one = rd.FORM("R - S", RS)
    assert one.sample(3).equals(rd.sample({"variables": RS}, 3))
    assert not one.sample(3).equals(one.sample(3, seed=1))
    for keys in ({"count": 0}, {"count": 2.5}, {"count": 1, "case": 2}, {"count": 1, "seed": -1}):
        with pytest.raises(rd.InputError, match=list(keys)[-1]):
            rd.sample(content, **keys)


def test_a_prediction_is_within_its_error_and_makes_no_run():
    calls = []

    def deflection(S, T):
        calls.append(S)
        return S**2 / 150 + 8 * np.sin(T)

    analysis = rd.Probability(deflection, RS | {"T": normal(), "unread": normal()}, limit_state="R - output")
    with ThreadPoolExecutor(8) as threads:
        result = analysis.run(threads, "s.zarr")
    points, made = analysis.sample(500), len(calls)
    found = result.predict(points.drop_vars("unread").to_dataframe())
    assert len(calls) == made
    errors = abs(found.g - (points.R - deflection(points.S, points["T"])))
    assert errors.mean() < 2
    assert (errors < 3 * found["std"]).mean() > 0.8
    assert (found.fails == (found.g <= 0)).all()
    near, far = result.predict({"R": 200, "S": 150, "T": [0, 15]})["std"]
    assert far > 3 * near
    for points in ({"R": 1, "S": 2}, {"R": [1, 2], "S": [1, 2, 3], "T": 0}, {"R": np.nan, "S": 1, "T": 0}, [1, 2, 3]):
        with pytest.raises(rd.InputError, match="points"):
            result.predict(points)
    for loaded in (rd.load("s.zarr")[0], pickle.loads(pickle.dumps(result))):
        with pytest.raises(rd.InputError, match="lacks its study"):
            loaded.predict(points)


def test_a_fields_samples_serve_as_points():
    content = tomllib.loads((ROOT / "configs/slope-field/study.toml").read_text())
    shutil.copy(ROOT / "configs/slope-field/mesh.csv", ".")
    content |= {"model": {"expression": "mean(cu) - 1"}, "analysis": {"verify": False, "max_evaluations": 1}}
    drawn = rd.sample(content, 4)
    assert rd.run(content)[0].predict(drawn).g.values == approx(drawn.cu.mean("cu_element").values - 1)


def test_an_expression_predicts_itself_at_its_own_case_and_design():
    keys = {"method": "design", "solve_for": "k", "bounds": [0.5, 3], "target_beta": 0.0, "verify": False}
    sized = rd.run(study("k * R - S", parameters={"k": 2}, **keys))[0].predict({"R": 200, "S": 100})
    swept = rd.run(study("k * R - S", parameters={"k": 2}, sweep={"grid": {"k": [1, 3]}}))[1]
    assert [sized.g[0], sized["std"][0], swept.predict({"R": 1, "S": 1}).g[0]] == approx([50, 0, 2], abs=0.1)


def test_runs_come_back_as_a_dataset_that_can_be_imported():
    content = study({"python": lambda S: {}, "limit_state": "R - max(stress)"})
    table = {"S": [1.5, 2, 3], "stress": pd.Series([[1, 2, 3], [4, 5], None]), "status": ["ok", None, "collapse"]}
    assert rd.import_runs(content, pd.DataFrame(table), "a.zarr") == 3
    runs = rd.runs("a.zarr")
    assert (list(runs.run), list(runs.S), list(runs.status)) == ([1, 2, 3], [1.5, 2, 3], ["ok", "ok", "collapse"])
    np.testing.assert_array_equal(runs.stress, [[1, 2, 3], [4, 5, np.nan], [np.nan] * 3])
    assert [rd.import_runs(content, runs, "b.zarr") for _ in range(2)] == [3, 0]
    assert rd.runs("b.zarr").equals(runs)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"R": [1], "g": [1]}, "the table .* has no column for S"),
        ({"R": [1], "S": [np.nan], "g": [1]}, "row 2: the input S is empty"),
        ({"R": [1], "S": [1, 2], "g": [1]}, "one length"),
        (np.ones((2, 3)), "will not do"),
        (None, "will not do"),
    ],
)
def test_a_bad_table_leaves_no_store(table, words):
    with pytest.raises(rd.InputError, match=words):
        rd.import_runs(study(NO_SOLVER), table, "s.zarr")
    assert not Path("s.zarr").exists()


def test_headers_are_mapped_and_carry_units_and_an_input_is_set():
    variables = RS | {"R": RS["R"] | {"unit": "MPa"}}
    content = study(NO_SOLVER, variables, parameters={"k": 1})
    write(content)
    Path("old.csv").write_text("R [MPa];Load (kN);g (MPa)\n200,5;150;50,5\n")
    for options, words in [
        ([], "--map"),
        (["--map", "Load=S"], "--set k=VALUE"),
        (["--map", "Weight=S"], "no column Weight"),
        (["--map", "Load=Q"], "Q is no input"),
        (["--map", "Load=S", "--set", "R=1"], "has a column for R"),
        (["--map", "Load=S", "--set", "k=nan"], "not finite"),
        (["--map", "Load"], "HEADER=NAME"),
    ]:
        ran = cli("import", "study.toml", "old.csv", *options)
        assert (ran.exit_code, words in ran.stderr) == (2, True), ran.stderr
    assert cli("import", "study.toml", "old.csv", "--map", "Load (kN)=S", "--set", "k=2").exit_code == 0
    runs = rd.runs("case.zarr")
    assert [runs[name].item() for name in "RSkg"] == [200.5, 150, 2, 50.5]
    assert rd.import_runs(content, "old.csv", "case.zarr", map={"Load": "S"}, set={"k": 2}) == 0
    with pytest.raises(rd.InputError, match="no unit is converted"):
        rd.import_runs(content, {"R [GPa]": [0.2], "S": [1], "k": [1], "g": [1]}, "case.zarr")


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"max_evaluations": 0}, {"method": "probability", "sampling": {"max_evaluations": 0}}]
)
def test_with_no_runs_to_spend_the_estimate_is_uncorrected_and_has_no_verdict(keys):
    file = write(study(NO_SOLVER, target_beta=1.0, **keys))
    rd.import_runs(file, old_runs(3), "case.zarr")
    few = rd.run(file, "case.zarr")[0]
    assert (few.status, few.beta, "the store has 3" in few.message) == ("limit-reached", None, True)
    for count in (15, 20):  # the answer follows the store
        rd.import_runs(file, old_runs(count), "case.zarr")
        (case,) = json.loads(cli("run", file, "--json").stdout)["cases"]
        assert f"{count} stored runs" in case["warnings"][0]
    assert case["beta"] == approx(ROOT5, abs=0.05)
    assert (case["headline"]["meets_target"], case["evaluations"], len(rd.runs("case.zarr").run)) == (None, 0, 20)
    assert [case["sampling"][key] for key in ("corrected", "trusted", "lower")] == [False, False, None]
    shown = cli("results", "case.zarr").stdout
    assert ("uncorrected" in shown, "no verdict" in shown) == (True, True)


@pytest.mark.slow
def test_raising_the_budget_corrects_the_estimate_and_the_page_says_which_it_is():
    def result(**keys):
        with ThreadPoolExecutor(4) as threads:
            return rd.Probability(lambda R, S: R - S, RS, target_beta=1.0, **keys).run(threads, "s.zarr")

    rd.import_runs(study(lambda R, S: R - S), old_runs(), "s.zarr")
    rough = result(max_evaluations=0)
    rough.save("rough.html")
    assert "uncorrected" in Path("rough.html").read_text()
    assert result(max_evaluations=500).headline["meets_target"]
    shutil.rmtree("s.zarr")
    with pytest.raises(rd.InputError, match="is gone"):
        rough.predict({"R": 1, "S": 1})


@pytest.mark.parametrize(
    "content",
    [study(max_evaluations=0), study(NO_SOLVER, method="inverse-form", target_beta=3.0, max_evaluations=0)],
)
def test_what_the_store_alone_cannot_answer_is_refused(content):
    with pytest.raises(rd.InputError, match=r"analysis\.max_evaluations"):
        rd.run(content)
