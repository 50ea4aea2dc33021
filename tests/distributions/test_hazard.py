"""A hazard curve as a variable."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

import reliability_dask as rd
from reliability_dask.distributions import marginal_of
from reliability_dask.records.errors import InputError
from reliability_dask.study import load_study
from tests.support.studies import cases, cli, solved, study, write

VALUES = [0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2]
RATES = [0.17889, 0.031623, 0.0055902, 0.00098821, 0.00017469, 3.0882e-05, 5.4592e-06]  # 1e-4 x**-2.5
BENT = [0.2, 0.08, 0.02, 3e-3, 3e-4, 1e-5, 1e-7]
CAPACITY = {"distribution": "lognormal", "median": 1.2, "log_std": 0.4}


def pier(pga=None, capacity=CAPACITY, **more):
    curve = {"distribution": "hazard"} | (pga or {"values": VALUES, "rates": RATES})
    return study("capacity - pga", {"pga": curve, "capacity": capacity}, **more)


def curve_in(text, **keys):
    Path(name := "curve." + {"<": "xml", "{": "json"}.get(text[0], "csv")).write_text(text)
    found = dict(load_study(pier({"data": name, **keys})).base.variables[0].keys)
    return [[value for key, value in found.items() if key.startswith(name)] for name in ("values", "rates")]


def columns(header, *series, between=","):
    return "\n".join([header, *(between.join(map(str, row)) for row in zip(*series, strict=True))]) + "\n"


def row(label, numbers, prefix=""):
    return ",".join([*filter(None, [label]), *(f"{prefix}{number}" for number in numbers)]) + "\n"


@pytest.mark.parametrize("method", ["form", "sorm", "probability"])
def test_every_method_gives_the_annual_probability(method):
    result = solved(pier(method=method, sampling={"cov": 0.01}))
    assert result["headline"]["failure_probability"] == approx(1.045e-4, rel=0.03)
    found = result["hazards"]["pga"]
    assert (found["fragility_median"], found["fragility_log_std"]) == approx((1.2, 0.4), rel=0.1)
    assert sum(found["contributions"]) == approx(1, abs=0.02)
    assert result["warnings"] == []


@pytest.mark.parametrize("median", [0.25, 0.5, 0.9, 1.3])
def test_a_bent_curve_agrees_with_the_integral(median):
    logs = np.linspace(math.log(0.05), math.log(3.2), 4001)
    density = np.exp(-0.5 * ((logs - math.log(median)) / 0.2) ** 2) / (0.2 * math.sqrt(2 * math.pi))
    exact = np.trapezoid(-np.expm1(-np.exp(np.interp(logs, np.log(VALUES), np.log(BENT)))) * density, logs)
    capacity = CAPACITY | {"median": median, "log_std": 0.2}
    result = solved(pier({"values": VALUES, "rates": BENT}, capacity, sampling={"cov": 0.02}))
    assert result["status"] == "converged"
    assert result["headline"]["failure_probability"] == approx(exact, rel=0.07)


LEVELS = np.geomspace(0.0025, 7.4, 20)
SITES = {
    "quiet": 0.012 * (1 + LEVELS / 0.01) ** -1.1 * np.exp(-((LEVELS / 2) ** 1.2)),
    "one fault": 0.016 * ndtr(-np.log(LEVELS / 0.25) / 0.55) * LEVELS**-1e-5,  # its median intensity is zero
}


def on_site(name, capacity=CAPACITY, **more):
    """The study, and its probability."""
    z = np.linspace(-7, 7, 2001)
    logs = math.log(capacity["median"]) + capacity["log_std"] * z
    rates = np.exp(np.interp(logs, np.log(LEVELS), np.log(SITES[name])))
    exact = np.trapezoid(-np.expm1(-rates) * np.exp(-(z**2) / 2), z) / math.sqrt(2 * math.pi)
    return pier({"values": LEVELS.tolist(), "rates": SITES[name].tolist()}, capacity, **more), float(exact)


@pytest.mark.parametrize("name", SITES)
def test_the_search_settles_on_a_corner_too_and_sorm_keeps_off_it(name):
    corners = 0
    for median in np.geomspace(0.7, 1.1, 12).tolist():
        content, exact = on_site(name, CAPACITY | {"median": median}, method="sorm", verify=False)
        result = solved(content)
        assert result["headline"]["failure_probability"] == approx(exact, rel=0.25)
        corners += "corner of a hazard curve" in " ".join(result["warnings"])
    assert 0 < corners < 8


@pytest.mark.parametrize("method", ["inverse-form", "design", "calibration", "contour"])
def test_the_other_methods_take_a_hazard_curve(method):
    sizing = {"solve_for": "capacity.median", "bounds": [0.1, 5]} if method in ("design", "calibration") else {}
    result = solved(pier(method=method, target_probability=1.045e-4, **sizing))
    if sizing:
        assert result["design"]["capacity.median"] == approx(1.2, rel=0.05)
    else:
        assert result["g"] == approx(0, abs=0.02)


def test_the_maps_agree_with_each_other_and_with_the_curve():
    marginal = marginal_of(load_study(pier({"values": VALUES[::-1], "rates": BENT[::-1]})).base.variables[0])
    assert ndtr(-marginal.z_of(np.array(VALUES))) == approx(-np.expm1(-np.array(BENT)), rel=1e-3)
    z, h = np.r_[np.random.default_rng(0).uniform(-6, 9, 50), marginal.z_of(np.array(VALUES))], 1e-6
    assert marginal.z_of(marginal.x_of(z)) == approx(z)
    assert marginal.dx_dz(z) == approx((marginal.x_of(z + h) - marginal.x_of(z - h)) / (2 * h), rel=1e-5)
    assert marginal.d2x_dz2(z) == approx((marginal.dx_dz(z + h) - marginal.dx_dz(z - h)) / (2 * h), rel=1e-4)


@pytest.mark.parametrize("analysis", [{}, {"verify": False}, {"method": "probability"}])
@pytest.mark.parametrize("points", [slice(0, 4), slice(5, 7)])
def test_an_answer_that_rests_on_the_end_slopes_says_so(points, analysis):
    result = solved(pier({"values": VALUES[points], "rates": RATES[points]}, **analysis))
    assert result["headline"]["failure_probability"] == approx(1.045e-4, rel=0.3)
    assert "beyond its hazard curve" in " ".join(result["warnings"])


def test_a_hazard_can_be_renewed_every_year():
    result = solved(pier({"values": VALUES[:5], "rates": RATES[:5], "renewed": 1}) | {"time": {"end": 50}})
    assert result["failure_probability"] == approx(50 * 1.045e-4, rel=0.15)
    assert "beyond its hazard curve" in " ".join(result["warnings"])


def test_the_reference_period_can_be_swept():
    one, fifty = cases(pier(sweep={"grid": {"pga.maximum_of": [1, 50]}}, verify=False))
    assert fifty["failure_probability"] == approx(50 * one["failure_probability"], rel=0.1)


PERIODS, IN_50 = [1 / rate for rate in RATES], [-math.expm1(-50 * rate) for rate in RATES]
OPENQUAKE = "#,,,\"kind='mean', investigation_time=50.0, imt='PGA'\"\n"
IMLS, POES = (" ".join(map(str, each)) for each in (VALUES, IN_50))
NRML = f"""<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><hazardCurves IMT="PGA" investigationTime="50.0">
<IMLs>{IMLS}</IMLs><hazardCurve><poEs>{POES}</poEs></hazardCurve></hazardCurves></nrml>"""


def usgs(**curves):
    def parts(rates):
        return [{"component": name, "values": {"xs": VALUES, "ys": rates}} for name in ("Total", "Grid", "Fault")]

    found = [{"imt": {"value": name}, "data": parts(rates)} for name, rates in curves.items()]
    return json.dumps({"response": {"metadata": {"ylabel": "Annual Frequency of Exceedence"}, "hazardCurves": found}})


EXPORTS = {
    "columns": columns("pga,annual rate", VALUES, RATES),
    "no header": columns("", VALUES, RATES),
    "unknown headers": columns("Sa(1.0 s),H", VALUES, RATES),
    "rates first and descending": columns("MAFE\tIM", RATES[::-1], VALUES[::-1], between="\t"),
    "decimal commas": columns("PGA [g];Rate [1/a]", VALUES, RATES, between=";").replace(".", ","),
    "return periods": columns("Return period (years),PGA (g)", PERIODS, VALUES),
    "both": columns("Ground motion,Return period,Annual frequency of exceedance", VALUES, PERIODS, RATES),
    "percent": columns("PGA,Probability of exceedance in 50 years (%)", VALUES, [100 * p for p in IN_50]),
    "percent twice": columns("PGA,AEP [%]", VALUES, [f"{-100 * math.expm1(-rate)}%" for rate in RATES]),
    "annual probability": columns("level,AEP", VALUES, [-math.expm1(-rate) for rate in RATES]),
    "zeros at the end": columns("pga,rate", [*VALUES, 5, 7], [*RATES, 0, 0]),
    "rows": "Site 12\n" + row("PGA (g)", VALUES) + row("Annual rate", RATES),
    "bare rows": row("", VALUES) + row("", RATES),
    "rows of periods": row("Return period", PERIODS) + row("PGA", VALUES),
    "a site's row": row("name,lon,lat", VALUES) + row("Pier 4,-118.25,34.05", RATES),
    "a level foot": row("name,lon,lat", [0.001, 0.01, *VALUES]) + row("A,-122,38", [RATES[0]] * 2 + RATES),
    "OpenQuake": OPENQUAKE + row("lon,lat,depth", VALUES, "poe-") + row("9.1,45.2,0.0", IN_50),
    "OpenQuake, from certainty": OPENQUAKE
    + row("custom_site_id,lon,lat,depth", [0.005, 0.01, *VALUES], "poe-")
    + row("u0nd,9.1,45.2,0.0", [1, 1, *IN_50]),
    "the time in a comment": "# Investigation time: 50 years\n" + columns("IML,PoE", VALUES, IN_50),
    "the meaning in a title": "Probability of exceedance in 50 years\n\n" + columns("PGA,mean", VALUES, IN_50),
    "one point in a title": "2% probability in 50 years\n\n" + columns("PGA,mean", VALUES, RATES),
    "OpenQuake's NRML": NRML,
    "EFEHR's NRML": f"""<n:nrml xmlns:n="http://openquake.org/xmlns/nrml/0.3"><n:hazardResult>
        <n:config><n:hazardProcessing investigationTimeSpan="50"/></n:config><n:hazardCurveField>
        <n:IML IMT="PGA">{IMLS}</n:IML><n:HCNode><n:hazardCurve><n:poE>{POES}</n:poE></n:hazardCurve></n:HCNode>
        </n:hazardCurveField></n:hazardResult></n:nrml>""",
    "USGS JSON": usgs(PGA=RATES),
    "older USGS JSON": json.dumps(
        {"response": [{"metadata": {"xvalues": VALUES}, "data": [{"component": "Total", "yvalues": RATES}]}]}
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_the_same_curve(name):
    values, rates = curve_in(EXPORTS[name])
    assert values == VALUES and rates == approx(RATES)


def test_one_of_several_curves_is_chosen_by_name():
    sites = row("name,lon,lat", VALUES) + row("mean,-122,38", RATES) + row("upper,-121,38", BENT)
    sites += "".join(row(f"Site {i},-120,{i}", RATES) for i in range(10))
    for text in (columns("pga,mean,upper", VALUES, RATES, BENT), sites, usgs(mean=RATES, upper=BENT)):
        assert curve_in(text, column="upper") == [VALUES, BENT]
        with pytest.raises(InputError, match=r"pga\.column: .*which of mean.*upper"):
            curve_in(text)


def test_a_site_with_no_name_is_chosen_by_its_place():
    text = OPENQUAKE + row("lon,lat,depth", VALUES, "poe-") + row("9.1,45.2,0", BENT) + row("9.3,45.2,0", IN_50)
    assert curve_in(text, column="site 9.3 45.2 0")[1] == approx(RATES)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (columns("pga,rate", VALUES, PERIODS), "does not fall"),
        (columns("pga,rate", VALUES, [*RATES[:3], RATES[2], *RATES[4:]]), "does not fall.* at 0.2 and .* at 0.4"),
        (columns("pga,rate", VALUES, [*RATES[:3], 0, *RATES[4:]]), "above zero"),
        (columns("", VALUES, PERIODS), "not clear what"),
        (columns("", RATES, VALUES), "not clear what"),
        (columns("pga,poe", VALUES, IN_50), "the time that"),
        (row("lon,lat", VALUES, "poe-") + row("9.1,45.2", IN_50), "the time that"),
        (row("pga", VALUES) + row("rate", RATES[:-1]), "the row 'rate', column 8: the cell is empty"),
        (columns("pga", VALUES), "no curve"),
        ("pga,rate\n0.1,0.01\n", "two points"),
        ("pga,rate\n", "no curve"),
        (row("pga,n/a", VALUES[1:]) + row("rate", RATES), "'n/a' is not a number"),
        (columns("pga,rate", VALUES, [0.01] * 7), "does not fall"),
        (columns("pga,mean", VALUES, [0.9999, 0.98, *IN_50[2:]]), "not clear what"),
        (NRML.replace(' investigationTime="50.0"', ""), "the time that"),
        (NRML.replace("0.05 ", ""), "6 intensities and 7 values"),
        (NRML[:-20], "cannot be read"),
        ("<html></html>", "no hazard curve"),
        ('{"status": "error", "message": "no such site"}', "no hazard curve"),
        ('{"metadata": 3, "ys": "many"}', "cannot be read"),
    ],
)
def test_what_is_no_hazard_curve_is_refused(text, said):
    with pytest.raises(InputError, match=rf"variables\.pga\.data: .*curve\.\w+.*{said}"):
        curve_in(text)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"values": VALUES}, "rates: missing"),
        ({"values": VALUES, "rates": RATES[1:]}, "6 for 7"),
        ({"values": VALUES, "rates": RATES[::-1]}, "does not fall"),
        ({"data": "curve.csv", "rates": RATES}, "rates: .*Remove"),
        ({"data": VALUES}, "name of a table"),
    ],
)
def test_bad_keys(keys, said):
    with pytest.raises(InputError, match=said):
        rd.run(pier(keys))


def test_the_page_shows_the_hazard():
    assert cli("run", write(pier()), "--store", "pier.zarr").exit_code == 0
    assert cli("report", "pier.zarr", "--output", "pier.html").exit_code == 0
    page = Path("pier.html").read_text()
    assert "The hazard curve of pga, the fragility" in page and "7 points, from 0.179 a year at 0.05" in page
