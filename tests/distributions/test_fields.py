import json
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.distance import cdist

import reliability_dask as rd
from reliability_dask.distributions import karhunen_loeve
from reliability_dask.distributions.karhunen_loeve import expansion_of, normal_field
from reliability_dask.study import load_study
from tests.distributions.examples import line_field
from tests.support.studies import cases, lognormal, normal, script, solved, study

LINE = np.arange(21.0)[:, None]
KERNELS = {
    "exponential": lambda d: np.exp(-d),
    "gaussian": lambda d: np.exp(-(d**2)),
    "matern": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
}


def field_of(**keys):
    return load_study(study("mean(f)", {"f": line_field(**keys)})).base.fields[0]


def std_of_mean(length=5):
    return 8 * np.exp(-cdist(LINE, LINE) / length).mean() ** 0.5


def grid(*counts):
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*(np.linspace(0, 10, n) for n in counts))])


@pytest.mark.parametrize("kind", KERNELS)
@pytest.mark.parametrize("length", [[2], [5, 1], [4, 3, 2]])
def test_all_terms_give_the_correlation_and_fewer_the_variance_asked_for(kind, length):
    points = np.random.default_rng(0).uniform(0, 10, (40, len(length)))
    exact = KERNELS[kind](cdist(points / length, points / length))
    whole, cut = (expansion_of(field_of(points=points, correlation=kind, length=length, variance=v)) for v in (1, 0.9))
    assert whole.modes.T @ whole.modes == approx(exact, abs=1e-5)
    shares = np.cumsum(np.linalg.eigvalsh(exact)[::-1]) / 40
    assert len(cut.modes) == np.searchsorted(shares, 0.9) + 1
    assert cut.variance == approx(shares[len(cut.modes) - 1], abs=1e-5)


@pytest.mark.parametrize("kind", ["exponential", pytest.param("gaussian", marks=pytest.mark.slow)])
def test_many_points_are_expanded_nearly_as_well(kind):
    points = grid(40, 40)
    expansion = expansion_of(field_of(points=points, correlation=kind, length=[8, 4], variance=0.9))
    exact = KERNELS[kind](cdist(points / [8, 4], points / [8, 4]))
    fewest = np.searchsorted(np.cumsum(np.linalg.eigvalsh(exact)[::-1]), 0.9 * len(points)) + 1
    assert fewest <= len(expansion.modes) <= 1.1 * fewest + 1
    assert 0.9 <= expansion.variance == approx((expansion.modes**2).sum() / len(points), abs=1e-6)
    assert (expansion.modes.T @ expansion.modes).mean() == approx(exact.mean(), rel=1e-3)


def test_a_field_that_needs_too_many_terms_is_refused(monkeypatch):
    for name, smaller in {"MAX_CELLS": 192, "FEWEST_CELLS": 24, "ALWAYS_EXACT": 94}.items():
        monkeypatch.setattr(karhunen_loeve, name, smaller)
    with pytest.raises(rd.InputError, match=r"f\.field\.variance: 0\.99 needs more than the limit of 192 terms"):
        field_of(points=np.arange(250), length=0.5, variance=0.99)
    assert field_of(points=np.arange(250), length=0.5, variance=0.7).terms <= 192


@pytest.mark.parametrize("variance", [0.8, 0.9])
def test_dropped_terms_are_warned_of_where_they_raise_beta(variance):
    variables = {"f": line_field(variance=variance)}
    at_a_point, on_average = solved(study("f[0] - 16", variables)), solved(study("mean(f) - 30", variables))
    (warning,) = at_a_point["warnings"]
    assert "variables.f.field.variance" in warning
    excess = at_a_point["beta"] / 3 - 1
    assert excess < float(re.search(r"about (\d+)%", warning)[1]) / 100 < 2.5 * excess
    assert on_average["beta"] == approx(10 / std_of_mean(), rel=0.01)
    assert not on_average["warnings"]


def test_node_numbers_without_a_header_are_not_taken_for_a_coordinate(tmp_path):
    mesh = tmp_path / "mesh.csv"
    mesh.write_text("1,0,0\n2,0,5\n3,5,0\n4,5,5\n")
    with pytest.raises(rd.InputError, match=r"f\.field\.points: the first column .* Add a header"):
        field_of(points=str(mesh))
    assert field_of(points=str(mesh), length=[5, 5, 5]).points.shape == (4, 3)
    mesh.write_text("node,x,y\n" + mesh.read_text())
    assert field_of(points=str(mesh)).points.shape == (4, 2)


def test_values_depend_neither_on_the_batch_nor_on_a_librarys_choice_of_basis():
    expansion = expansion_of(field_of(points=grid(9, 9), length=4, variance=0.95))
    coefficients = np.random.default_rng(0).normal(size=(30, len(expansion.modes)))
    together = normal_field(expansion, coefficients)
    assert all(np.array_equal(normal_field(expansion, coefficients[[row]])[0], together[row]) for row in range(30))
    moved = expansion_of(field_of(points=grid(9, 9) + 0.123, length=4, variance=0.95))
    assert moved.modes == approx(expansion.modes, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("x,y\n0,0.5\n1,2\n3,1\n", {}),
        ("node;X [m];Depth (m);soil\n1;0;0,5;clay\n2;1;2;clay\n3;3;1;sand\n", {}),
        ("y,x\n0.5,0\n2,1\n1,3\n", {}),
        ("0,0.5\n1,2\n3,1\n", {}),
        ("  0   0.5\n  1   2\n  3   1\n", {}),
        ("x,y,area\n0,0.5,9\n1,2,9\n3,1,9\n", {"length": [5, 5]}),
        ("b,a,c\n0.5,0,9\n2,1,9\n1,3,9\n", {"columns": ["a", "b"]}),
    ],
)
def test_points_from_a_table(text, keys):
    Path("mesh.csv").write_text(text)
    assert field_of(points="mesh.csv", **keys).points.tolist() == [[0, 0.5], [1, 2], [3, 1]]


@pytest.mark.slow
def test_a_model_gets_an_array_and_the_result_speaks_of_the_field():
    shapes = set()

    def model(cu, Q):
        shapes.add(cu.shape)
        return cu.mean() - Q

    keys = {"method": "sorm", "sensitivities": ["cu.mean"], "verify": False}
    result = solved(study(model, {"cu": line_field(), "Q": normal(25, 3)}, **keys), "s.zarr")
    total = np.hypot(std_of_mean(), 3)
    assert shapes == {(21,)}
    assert result["beta"] == approx(15 / total, abs=1e-3)
    assert result["importance_factors"] == approx({"cu": (std_of_mean() / total) ** 2, "Q": (3 / total) ** 2}, abs=1e-3)
    assert result["alpha"] == approx({"cu": -std_of_mean() / total, "Q": 3 / total}, abs=1e-3)
    assert result["sensitivities"]["cu.mean"] == approx(1 / total, rel=1e-3)
    at = result["fields"]["cu"]
    assert (
        np.mean(at["values"])
        == approx(result["design_point_x"]["cu"])
        == approx(result["design_point_x"]["Q"], abs=0.01)
    )
    assert (np.argmin(at["values"]), at["terms"], at["variance"]) == (10, 21, 1)
    assert "#" not in json.dumps(result)
    assert result["warnings"] == []


def test_sensitivities_by_a_fields_keys_cost_no_run_unless_they_are_to_be_measured():
    content = study(lambda f: f[:8].mean() - 22, {"f": line_field(lognormal(40, 0.3), variance=0.95)}, verify=False)
    estimated, measured = (
        solved(content | {"analysis": {"verify": False, "sensitivities": names}}) for names in ([], ["f.mean", "f.cov"])
    )
    assert (estimated["cost"]["sensitivities"], measured["cost"]["sensitivities"]) == (0, 4)
    assert estimated["sensitivities"] == approx(measured["sensitivities"], rel=0.02)


def test_a_template_gets_an_array():
    script("deck.j2", "{% for value in cu %}{{ value }}\n{% endfor %}")
    model = {
        "command": ["awk", '{s += $1} END {printf "m %.12f", s / NR}'.replace("{", "{{").replace("}", "}}"), "deck"],
        "templates": {"deck": "deck.j2"},
        "outputs": {"m": {"file": "stdout", "pattern": r"m (\S+)"}},
        "limit_state": "m - 30",
    }
    result = solved(study(model, {"cu": line_field(points=[0, 5], length=5)}, verify=False))
    assert result["beta"] == approx(10 / (8 * ((1 + np.exp(-1)) / 2) ** 0.5), abs=1e-3)


@pytest.mark.slow
def test_any_marginal_and_a_mean_that_is_itself_uncertain():
    one_point = solved(study("f[0] - 20", {"f": line_field(lognormal(40, 0.3))}))
    assert one_point["beta"] == approx(solved(study("f - 20", {"f": lognormal(40, 0.3)}))["beta"], abs=1e-4)
    result = solved(study("mean(f) - 30", {"m": normal(40, 3), "f": line_field(normal("m", 8))}))
    assert result["beta"] == approx(10 / np.hypot(3, std_of_mean()), abs=1e-4)


@pytest.mark.slow
def test_its_keys_and_its_length_can_be_swept():
    field = line_field(length="theta", variance=0.94)
    content = study("mean(f) - 30", {"f": field}, parameters={"theta": 5})
    found = cases(content | {"sweep": {"grid": {"theta": [2, 50], "f.mean": [40, 45]}}})
    expected = [margin / std_of_mean(theta) for theta in (2, 50) for margin in (10, 15)]
    assert [case["beta"] for case in found] == approx(expected, rel=0.01)
    assert found[0]["fields"]["f"]["terms"] > found[2]["fields"]["f"]["terms"]
    assert found[0]["sensitivities"] == approx({"f.mean": expected[0] / 10, "f.std": -expected[0] / 8}, rel=0.02)
    alone, among = ({"sweep": {"grid": {"theta": values}}} for values in ([50], [50, 2]))
    assert load_study(content | alone).record.cases[0].id == load_study(content | among).record.cases[0].id


@pytest.mark.slow
def test_a_stopped_study_goes_on_without_repeating_a_run():
    seen = []
    content = study(
        lambda f: seen.append(f.tobytes()) or f.min() + f.mean() - 45,
        {"f": line_field(lognormal(40, 0.3), variance=0.8)},
        verify=False,
    )
    content["model"]["version"] = "1"
    assert solved(content | {"analysis": {"max_iterations": 1, "verify": False}}, "s.zarr")["status"] == "limit-reached"
    assert solved(content, "s.zarr", accept_model_change=True)["status"] == "converged"
    assert len(seen) == len(set(seen))


@pytest.mark.parametrize("name", ["m", "f.mean"])
def test_its_mean_can_be_sized(name):
    sizing = {"method": "design", "target_beta": 3, "solve_for": name, "bounds": [30, 60], "verify": False}
    variables = {"f": line_field(normal("m", 8), variance=0.8)}
    result = solved(study(lambda f: f.mean() - 30, variables, parameters={"m": 40}, **sizing))
    assert result["design"] == approx({name: 30 + 3 * std_of_mean()}, rel=0.01)
    assert result["fields"]["f"]["mean"] == approx(30, abs=0.05)
