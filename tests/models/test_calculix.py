"""The examples on CalculiX, against closed forms."""

import tomllib
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import reliability_dask as rd
from reliability_dask.study import load_study
from tests.models.single_runs import job, run_once
from tests.support.studies import ROOT, solved

pytestmark = pytest.mark.calculix

FLYWHEEL, PIPE = (ROOT / "configs" / name / "study.toml" for name in ("flywheel", "pipe-burst"))
# At the bore of a thin disc: the stress from spinning, and Lamé's from the fit.
HOOP = (
    "7.85e-9 * (rpm * pi / 30)**2 * (3.3 * rim**2 + 0.7 * bore**2) / 4 + fit * (rim**2 + bore**2) / (rim**2 - bore**2)"
)
# A pipe in plane strain that has yielded out to the radius c carries k (2 ln(c/a) + 1 − c²/b²), and its outside has
# moved by (1 − ν) k c² / (G b). That is exact for ν = 0.5, and within 1% of the movement for steel.
CARRIED = {
    "k": "fy / sqrt(3)",
    "outside": "bore + wall",
    "c": "sqrt(allowed * 210e3 / 2.6 * outside / (0.7 * k))",
    "carried": "k * (2 * log(c / bore) + 1 - (c / outside)**2)",
}


def theory(file, expression, derived):
    return rd.run(tomllib.loads(file.read_text()) | {"model": {"expression": expression}, "derived": derived})[0]


def first_order(file):
    with chdir(file.parent):
        content = tomllib.loads(file.read_text())
        return solved(content | {"analysis": content.get("analysis", {}) | {"verify": False}}, workers=2)


def test_the_flywheels_table_holds_every_integration_point():
    inputs = {"rpm": 6000.0, "fit": 40.0, "bore": 50.0, "rim": 250.0, "thickness": 10.0}
    outputs = load_study(FLYWHEEL).model.evaluate(job(inputs), lambda: False).outputs
    assert {len(column) for column in outputs.values()} == {24 * 8}
    assert outputs["hoop"].max() == approx(eval(HOOP, {"pi": np.pi, **inputs}), rel=3e-3)


def test_the_pipe_collapses_at_its_limit_pressure():
    model, limit = load_study(PIPE).model, 2 / np.sqrt(3) * 400 * np.log(2)
    below, above = (
        model.evaluate(job({"fy": 400.0, "wall": 50.0, "pressure": share * limit, "bore": 50.0}), lambda: False)
        for share in (0.99, 1.01)
    )
    assert (below.failure, above.collapsed) == (None, True)


@pytest.mark.parametrize("sets", [("HUB", "WEB"), ("EALL", "EALL")], ids=["two sets", "two steps"])
def test_tables_that_calculix_prints_apart_need_all_or_last(sets):
    deck = (
        "*NODE\n1,0,0,0\n2,1,0,0\n3,2,0,0\n*ELEMENT,TYPE=T3D2,ELSET=HUB\n1,1,2\n*ELEMENT,TYPE=T3D2,ELSET=WEB\n2,2,3\n"
    )
    deck += "*ELSET,ELSET=EALL\nHUB,WEB\n*MATERIAL,NAME=M\n*ELASTIC\n1e5,0\n*BOUNDARY\n1,1,3\n2,2,3\n3,2,3\n"
    deck += "*SOLID SECTION,ELSET=EALL,MATERIAL=M\n1.\n"
    prints = [f"*EL PRINT,ELSET={name}\nS\n" for name in sets]
    steps = [("2,1,2\n3,1,1", "".join(prints))] if sets[0] == "HUB" else [("3,1,3", prints[0]), ("3,1,1", "")]
    Path("job.j2").write_text(deck + "".join(f"*STEP\n*STATIC\n*CLOAD\n{a}\n{b}*END STEP\n" for a, b in steps))

    def largest(**keys):
        outputs = {"s": {"file": "job.dat", "after": r"stresses \(elem", "column": 3} | keys}
        model = {"command": ["ccx", "job"], "templates": {"job.inp": "job.j2"}, "inputs": ["R"], "outputs": outputs}
        attempt = run_once(model)
        return attempt.failure.message if attempt.failure else attempt.outputs["s"].max()

    assert "last = true" in largest()
    assert (largest(all=True), largest(last=True)) == approx((3, 1), rel=1e-3)


@pytest.mark.slow
def test_the_largest_stress_in_the_flywheel_gives_the_beta_of_theory():
    exact = theory(FLYWHEEL, "fy - sqrt(hoop**2 + hoop * fit + fit**2)", {"hoop": HOOP})
    found = first_order(FLYWHEEL)
    assert found["beta"] == approx(exact.beta, abs=0.03)  # the nearest integration point is just inside the bore
    assert list(found["alpha"].values()) == approx(list(exact.alpha), abs=0.01)
    assert (found["failed_evaluations"], len(found["derived"]["use"])) == (0, 24 * 8)


@pytest.mark.slow
def test_the_pipe_gives_the_beta_of_theory_though_runs_diverge():
    exact, found = theory(PIPE, "carried - pressure", CARRIED), first_order(PIPE)
    assert found["beta"] == approx(exact.beta, abs=0.02)
    assert (found["failed_evaluations"], found["collapsed_evaluations"] > 0) == (0, True)
