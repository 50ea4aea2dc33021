"""Every example runs. Those for Slurm are in tests/clusters."""

import json
import tomllib

import pytest
from pytest import approx

import reliability_dask as rd
from tests.support.studies import ROOT, cases, cli, solved

EXPECTED = {
    "characteristic-values": lambda r: r[0]["beta"] == approx(3.6554, abs=1e-3) and len(r[0]["partial_factors"]) == 3,
    "offshore-contour": lambda r: (
        0 < r[0]["response"] < r[1]["response"] < r[2]["response"] and len(r[2]["contour"]) == 72
    ),
    "slope-field": lambda r: r[0]["importance_factors"]["cu"] > 0.8 and r[0]["fields"]["cu"]["variance"] >= 0.95,
    "calibration": lambda r: len(r) == 12 and r[0]["calibration"]["misfit"] < r[0]["calibration"]["misfit_before"] / 2,
    "correlated": lambda r: r[0]["sorm"]["tvedt"]["beta"] == approx(r[0]["beta"], abs=0.1),
    "dakota-driver": lambda r: r[0]["beta"] == approx(3.5, abs=0.1),
    "design-chart": lambda r: len(r) == 20 and r[0]["beta"] > r[4]["beta"] < r[19]["beta"],
    "fragility": lambda r: r[0]["failure_probability"] < 1e-3 < 0.99 < r[-1]["failure_probability"],
    "hazard-curve": lambda r: r[0]["headline"]["meets_target"] and r[0]["hazards"]["pga"]["beyond_table"] < 0.05,
    "inverse": lambda r: -0.02 < r[0]["g"] < 0,
    "probability": lambda r: r[0]["failure_probability"] == approx(3.99e-3, rel=0.3) and r[0]["evaluations"] < 150,
    "sampling": lambda r: r[0]["sampling"]["failure_probability"] == approx(1.0967e-3, rel=0.3),
    "sensitivities": lambda r: {"depth", "allowed", "P.cov"} <= set(r[0]["sensitivities"]),
    "sizing": lambda r: r[0]["design"]["A"] == approx(3222, abs=8),
    "system": lambda r: r[0]["system"]["beta"] < r[0]["beta"] and len(r[0]["design_points"]) >= 3,
}


def test_no_example_is_left_out():
    others = {"truss", "truss-design", "cantilever", "flywheel", "pipe-burst", "slurm-allocation", "slurm-jobs"}
    others |= {"bridge"}
    assert {folder.name for folder in (ROOT / "configs").iterdir()} == {*EXPECTED, *others}


@pytest.mark.parametrize("name", EXPECTED)
def test_example(name):
    results = cases(ROOT / "configs" / name / "study.toml")
    assert {result["status"] for result in results} == {"converged"}
    assert EXPECTED[name](results)


def test_the_demo_catches_the_error_of_form_on_a_local_cluster():
    ran = cli("run", ROOT / "configs/truss/study.toml", "--json")
    (case,) = json.loads(ran.stdout)["cases"]
    assert case["beta"] == approx(3.1721, abs=1e-4) and case["beta"] > case["headline"]["target_beta"]
    assert case["headline"]["meets_target"] is False


@pytest.mark.slow
@pytest.mark.calculix
def test_calculix_agrees_with_beam_theory():
    file = ROOT / "configs/cantilever/study.toml"
    theory = {"expression": "allowed - 4 * load * length**3 / (young * width * height**3)"}
    beam, solid = rd.run(tomllib.loads(file.read_text()) | {"model": theory, "report": {}})[0], solved(file, workers=2)
    assert solid["beta"] == approx(beam.beta, abs=0.04)  # a clamped solid is 0.7% stiffer
    assert list(solid["alpha"].values()) == approx(list(beam.alpha), abs=0.005)
    assert solid["failed_evaluations"] == 0


@pytest.mark.slow
@pytest.mark.calculix
def test_the_bridge_deflects_as_beam_theory_says_and_its_evidence_can_be_read():
    ran = cli("check", ROOT / "configs/bridge/study.toml", "--probe", "--json", "--store", "bridge.zarr")
    probe = json.loads(ran.stdout)["probe"]
    given, flange = probe["inputs"], 30 - probe["inputs"]["loss"]
    inertia = 14 * 1000**3 / 12 + 2 * 400 * flange * (500 + flange / 2) ** 2
    bending = 0.015 * 1000 * given["lorry"] * given["span"] ** 3 / (given["young"] * inertia)
    assert 1 < -probe["outputs"]["deflection"] / bending < 1.15  # shear adds to it
    assert probe["g"]["g"] > 0
