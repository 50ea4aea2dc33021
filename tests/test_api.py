import copy
import importlib
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import reliability_dask as rd
from tests.support.studies import ROOT5, study

VARIABLES = {"R": stats.norm(200, 20), "S": stats.norm(150, 10)}


def margin(R, S):
    return R - S


@pytest.mark.parametrize("search", ["auto", "hlrf"])
def test_form_and_its_records(client, search):
    result = rd.FORM(margin, VARIABLES, search=search).run(executor=client, store="rs.zarr")
    assert (result.beta, result.failure_probability) == approx((ROOT5, 1.267366e-2))
    assert list(result.design_point_x) == approx([160, 160])
    assert (result.importance_factors["R"], result.alpha[1]) == approx((0.8, 0.2**0.5))
    assert result.u_record.shape == result.alpha_record.shape == (result.iterations, 2)
    assert result.error_record.shape == (result.iterations, 3)
    assert result.state_function_record == approx(margin(*result.x_record.T))
    assert result.x_record[-1] == approx([160, 160], abs=0.1)
    assert result.state_function_gradient_record[0] == approx([20, -10])
    np.testing.assert_array_equal(rd.load("rs.zarr")[0].u_record, result.u_record)


def test_sorm_with_a_correlation_matrix():
    unit = {"a": stats.norm(), "b": stats.norm()}
    result = rd.SORM("3 - a + 0.1 * (b - 0.6 * a)**2 / 0.64", unit, correlation=np.array([[1, 0.6], [0.6, 1]])).run()
    assert result.curvatures == approx([0.2], abs=1e-4)
    assert result.hessian == approx(np.diag([0, 0.2]), abs=1e-3)
    assert result.sorm["breitung"]["failure_probability"] == approx(1.06719e-3, rel=1e-3)


def test_inverse_form():
    with ThreadPoolExecutor(2) as executor:
        result = rd.InverseFORM(margin, VARIABLES, target_probability=stats.norm.sf(3.8), search="amv").run(executor)
    assert result.g == approx(-34.9706, abs=1e-4)
    assert list(result.iteration_record) == [0, 1]
    assert result.failure_probability_record == approx([stats.norm.sf(3.8)] * 2)


def test_a_design_point_serves_as_keywords_and_as_a_start():
    point = rd.FORM("R - S", VARIABLES).run().design_point_x
    assert margin(**point) == approx(0, abs=1e-6)
    assert dict(pickle.loads(pickle.dumps(point))) == dict(copy.deepcopy(point)) == approx({"R": 160, "S": 160})
    for start in (point, [160, 160], point + 0, point.copy()):
        assert rd.FORM("R - S", VARIABLES, start_x=start).run().x_record[0] == approx([160, 160])


def test_a_design_point_shows_its_names_and_an_outcome_points_to_its_case():
    outcome = rd.run(study())
    assert repr(outcome[0].design_point_x) == "ByVariable(R=160, S=160)"
    assert repr(outcome[0].design_point_x.round()) == "array([160., 160.])"
    with pytest.raises(AttributeError, match=r"outcome\[0\]\.beta"):
        _ = outcome.beta
    assert len(pickle.loads(pickle.dumps(outcome))) == 1


@pytest.mark.slow
def test_a_result_outlives_its_store_and_a_sweep_says_that_its_records_do_not():
    result = rd.FORM("R - S", VARIABLES).run(store="one.zarr")
    outcome = rd.run(study(sweep={"grid": {"S.mean": [100, 150]}}), "two.zarr")
    shutil.rmtree("one.zarr")
    shutil.rmtree("two.zarr")
    result.save("one.html")
    assert len(pickle.loads(pickle.dumps(result)).u_record) == result.iterations > 0
    outcome.save("two.xlsx")
    assert outcome[1].beta == approx(ROOT5)
    with pytest.raises(rd.InputError, match="is gone"):
        _ = outcome[1].u_record


def test_paths_may_start_at_home_and_survive_a_change_of_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    rd.run(study(sweep={"grid": {"S.mean": [100, 150]}}), "~/s.zarr")
    outcome = rd.load("s.zarr")
    os.chdir("s.zarr")
    assert len(outcome[1].u_record) == outcome[1].iterations > 0


def test_an_outcome_is_indexed_by_position_and_by_label():
    Path("cases.csv").write_text("case,S.mean\na,100\nb,150\na,200\n")
    outcome = rd.run(study(sweep={"table": "cases.csv"}))
    assert [result.inputs["S.mean"] for result in (outcome["b"], outcome[-1], *outcome[:2])] == [150, 200, 100, 150]
    with pytest.raises(IndexError):
        outcome[3]
    with pytest.raises(rd.InputError, match="2 cases labelled 'a'"):
        outcome["a"]


def test_a_distribution_object_with_no_name():
    mixture = stats.Mixture([stats.Normal(mu=0, sigma=1), stats.Normal(mu=1, sigma=2)], weights=[0.5, 0.5])
    assert rd.FORM("6 - X", {"X": mixture}).run().failure_probability == approx(float(mixture.ccdf(6)), rel=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: rd.FORM(margin, VARIABLES, tolerance=1).run(),
        lambda: rd.run(3),
        lambda: rd.run(study(), ThreadPoolExecutor()),
        lambda: rd.FORM(margin, VARIABLES, method="sorm"),
        lambda: rd.FORM(margin, list(VARIABLES.values())),
        lambda: rd.FORM("R - S", VARIABLES, start_u=[0, 0, 0]).run(),
        lambda: rd.run(study()).save("results.pdf"),
        lambda: rd.FORM(margin, VARIABLES).run("client"),
        lambda: rd.open_results("none.zarr"),
    ],
)
def test_bad_input_raises_one_kind_of_error(call):
    with pytest.raises(rd.InputError):
        call()


def test_a_bad_study_has_a_short_traceback():
    with pytest.raises(rd.InputError, match="Did you mean method") as raised:
        rd.run(study(methd="form"))
    assert (raised.type, len(raised.traceback)) == (rd.InputError, 3)


@pytest.mark.slow
def test_a_run_leaves_the_users_classes_alone(client):
    factor = 1

    class Beam:
        def moment(self, load):
            return factor * load

    def form():
        return rd.FORM(lambda X: 3 - Beam().moment(X), {"X": stats.norm()})

    for _ in range(2):  # the second would be refused as a changed model
        assert form().run(client, store="s.zarr").beta == approx(3)
    factor = 2
    assert (Beam().moment(1), form().run(client).beta) == (2, approx(1.5))


@pytest.mark.slow
def test_a_worker_never_runs_the_old_code_of_an_edited_module(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)

    def beta(source, executor):
        Path("edited_model.py").write_text(source)
        monkeypatch.delitem(sys.modules, "edited_model", raising=False)
        return rd.FORM(importlib.import_module("edited_model").g, {"X": stats.norm()}).run(executor).beta

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for _ in range(2):
            assert beta("def g(X): return 3 - X", executor) == approx(3)
        with pytest.raises(rd.RunStopped, match="edited_model has changed"):
            beta("def g(X): return 2.5 - X", executor)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "a.py").write_text(
        "import reliability_dask as rd, scipy.stats\n"
        "def g(X): return 3 - X\n"
        "print(round(rd.FORM(g, {'X': scipy.stats.norm()}).run(workers=1).beta, 3))"
    )
    ran = subprocess.run([sys.executable, "a.py"], capture_output=True, text=True, check=True)
    assert ran.stdout == "3.0\n"
    assert [line for line in ran.stderr.splitlines() if "vectorised" not in line] == []


def test_every_key_of_the_json_is_an_attribute_even_one_that_is_not_declared():
    result = rd.FORM("R - S", VARIABLES).run()
    for key, value in result.to_dict().items():
        held = getattr(result, key)
        assert (dict(held) if isinstance(held, np.ndarray) else held) == value
    assert (result.failed_evaluations, result.sorm, result.design) == (0, None, None)
    later = replace(result._snapshot, results=[result._snapshot.results[0] | {"novel": 7}])
    assert rd.Result(later, False).novel == 7
    with pytest.raises(AttributeError):
        _ = result.novel
