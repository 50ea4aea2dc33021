"""Every method, sweeps, sensitivities and case ids, with variables that are not plain."""

import copy
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from benchmarks.transforms import SEA, SLOPE, SOIL
from pytest import approx
from scipy import stats

from reliability_dask.distributions import transform_of
from reliability_dask.study import load_study
from tests.distributions.examples import CORES, copula, fitted, line_field
from tests.support.studies import RS, cases, lognormal, normal, solved, study

# S = 100 + 2 (a − 10) + 3 u, which is the normal variable (100, 5) with a correlation of 0.8 to a.
CONDITIONAL = {"a": normal(10, 2), "S": normal("k * (a + 40)", 3), "R": normal(125, 5)}
CORRELATED = {"a": normal(10, 2), "S": normal(100, 5), "R": normal(125, 5)}
G = "R - S - 0.05 * a**2"
TIGHT = {"tolerance_beta": 1e-8, "tolerance_u": 1e-4, "verify": False}


def case_id(content):
    return load_study(content).record.cases[0].id


@pytest.mark.parametrize(
    "analysis",
    [
        {"method": "sorm"},
        {"search": "hlrf", "start_x": {"S": 110}},
        {"method": "inverse-form", "target_beta": 3},
        {"method": "design", "target_beta": 3, "solve_for": "R.mean", "bounds": [110, 160]},
    ],
    ids=lambda analysis: analysis.get("method", "hlrf"),
)
def test_a_condition_a_copula_and_a_correlation_agree(analysis):
    correlated = solved(study(G, CORRELATED, correlation={"pairs": [["a", "S", 0.8]]}, **analysis))
    coupled = study(G, CORRELATED, **analysis) | {"copulas": [copula("gaussian", 2 / np.pi * np.arcsin(0.8), "aS")]}
    for other in map(solved, (study(G, CONDITIONAL, parameters={"k": 2}, **analysis), coupled)):
        for key in {"beta", "g", "design", "design_point_x", "importance_factors"}.intersection(correlated):
            assert other[key] == approx(correlated[key], rel=2e-3, abs=5e-3), key
        if "sorm" in correlated:
            assert other["sorm"]["tvedt"] == approx(correlated["sorm"]["tvedt"], rel=5e-3)


def test_a_parent_that_the_model_does_not_read_still_counts():
    result = solved(study({"python": lambda S: S, "limit_state": "R - output"}, CONDITIONAL, parameters={"k": 2}))
    assert result["beta"] == approx(25 / 50**0.5, abs=1e-3)
    assert result["importance_factors"] == approx({"a": 0, "S": 0.5, "R": 0.5}, abs=1e-3)
    assert result["warnings"] == []


def test_keys_follow_a_swept_or_sized_parameter():
    variables = {"R": normal(200, 20), "S": normal("0.6 * Qk", "spread")}
    content = study("R - S", variables, parameters={"Qk": 250}) | {"derived": {"spread": "Qk / 25"}}
    betas = [case["beta"] for case in cases(content | {"sweep": {"grid": {"Qk": [250, 125]}}})]
    assert betas == approx([5**0.5, 125 / 425**0.5], abs=1e-4)
    sizing = {"method": "design", "target_beta": betas[1], "solve_for": "Qk", "bounds": [50, 300], "verify": False}
    assert solved(content | {"analysis": sizing})["design"] == approx({"Qk": 125}, rel=1e-3)


def test_tau_can_be_swept():
    content = study(SLOPE, SOIL, parameters={"t": 0}, sweep={"grid": {"t": [-0.5, 0]}})
    found = cases(content | {"copulas": [copula("frank", "t")]})
    assert [case["beta"] for case in found] == approx([3.75597, solved(study(SLOPE, SOIL))["beta"]], abs=1e-3)


@pytest.mark.slow
def test_sensitivities_match_reruns():
    fy = {"distribution": "lognormal", "characteristic": 9, "characteristic_fractile": 0.05, "cov": 0.1}
    variables = SEA | SOIL | {"fy": fy, "Q": lognormal("0.6 * k", 0.3, maximum_of=5)}
    g = "fy * k / 2 + c / 4 + phi / 8 - Q - Hs * Tz / 12"
    content = study(g, variables, parameters={"k": 2.0}, correlation={"pairs": [["fy", "Q", 0.3]]}, **TIGHT)
    content["copulas"] = [copula("student", -0.3)]
    slopes = solved(content)["sensitivities"]
    places = {
        "k": ("parameters", "k"),
        "Hs.shape": ("variables", "Hs", "shape"),
        "fy.characteristic": ("variables", "fy", "characteristic"),
        "Q.maximum_of": ("variables", "Q", "maximum_of"),
        "c.cov": ("variables", "c", "cov"),
        "correlation(fy, Q)": ("correlation", "pairs", 0, 2),
        "tau(c, phi)": ("copulas", 0, "tau"),
        "df(c, phi)": ("copulas", 0, "df"),
    }
    for name, (*path, last) in places.items():
        betas = []
        for factor in (1.01, 0.99):
            table = changed = copy.deepcopy(content)
            for step in path:
                table = table[step]
            value = table[last]
            table[last] *= factor
            betas.append(solved(changed)["beta"])
        assert slopes[name] == approx((betas[0] - betas[1]) / (0.02 * value), rel=0.01), name


@pytest.mark.parametrize(
    ("kind", "normal_space"), [("spearman", lambda r: 2 * np.sin(np.pi * r / 6)), ("normal", float)]
)
def test_the_sensitivity_to_each_kind_of_correlation(kind, normal_space):
    above, below = (50 / (500 - 400 * normal_space(rho)) ** 0.5 for rho in (0.5001, 0.4999))
    slopes = solved(study(correlation={"pairs": [["R", "S", 0.5]], "kind": kind}))["sensitivities"]
    assert slopes["correlation(R, S)"] == approx((above - below) / 2e-4, rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"distribution": "lognormal", "std": 30},
        {"distribution": "lognormal", "log_std": 0.1, "loc": 100},
        {"distribution": "normal", "std": 30},
        {"distribution": "gumbel", "cov": 0.2},
        {"distribution": "gev", "scale": 20, "shape": 0.1},
        {"distribution": "weibull", "shape": 8},
        {"distribution": "beta", "std": 20, "lower": 200, "upper": 600},
    ],
)
@pytest.mark.parametrize("fractile", [0.05, 0.98])
def test_a_characteristic_value_is_that_fractile(keys, fractile):
    case = load_study(study("X", {"X": keys | {"characteristic": 355, "characteristic_fractile": fractile}})).base
    assert transform_of(case).u_to_x([stats.norm.ppf(fractile)]) == approx([355], rel=1e-9)


def test_a_partial_factor_goes_by_the_characteristic_value_of_one_period():
    load = {"distribution": "gumbel", "cov": 0.2, "characteristic": 100, "characteristic_fractile": 0.98}
    result = solved(study("180 - Q", {"Q": load | {"maximum_of": 50}}))
    assert result["partial_factors"] == approx({"Q": 1.8}, rel=1e-4)


def test_a_discrete_load():
    variables = {"R": normal(100, 12), "K": {"distribution": "scipy.poisson", "mu": 3}}
    counts = np.arange(40)
    exact = stats.poisson(3).pmf(counts) @ stats.norm(100, 12).cdf(10 * counts)
    result = solved(study("R - 10 * K", variables, method="probability", sampling={"cov": 0.03}))
    assert result["failure_probability"] == approx(exact, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "reference", "held"),
    [
        ({"distribution": "normal"}, stats.norm, {}),
        ({"distribution": "lognormal", "loc": 20}, stats.lognorm, {"floc": 20}),
        ({"distribution": "gumbel"}, stats.gumbel_r, {}),
        ({"distribution": "gumbel_min"}, stats.gumbel_l, {}),
        ({"distribution": "weibull"}, stats.weibull_min, {"floc": 0}),
        ({"distribution": "frechet"}, stats.invweibull, {"floc": 0}),
        ({"distribution": "gamma"}, stats.gamma, {"floc": 0}),
        ({"distribution": "gev"}, stats.genextreme, {}),
        ({"distribution": "exponential"}, stats.expon, {"floc": 0}),
        ({"distribution": "uniform"}, stats.uniform, {}),
        ({"distribution": "beta", "lower": 20, "upper": 60}, stats.beta, {"floc": 20, "fscale": 40}),
        ({"distribution": "scipy.logistic"}, stats.logistic, {}),
    ],
)
def test_a_fit_is_that_of_maximum_likelihood(keys, reference, held):
    data = stats.gumbel_r(32, 3).rvs(60, random_state=1)
    start = {"loc": 32, "scale": 3} if reference is stats.genextreme else {}
    expected = reference(*reference.fit(data, **held, **start))
    summary = load_study(study("X", {"X": keys | {"data": data, "predictive": False}})).record.variables["X"]
    assert (summary["mean"], summary["std"]) == approx((expected.mean(), expected.std()), rel=5e-4)
    test = stats.kstest(data, expected.cdf)
    assert (summary["fit"]["ks_statistic"], summary["fit"]["p_value"]) == approx(
        (test.statistic, test.pvalue), abs=2e-3
    )


def test_a_known_spread_leaves_the_predictive_distribution_normal():
    result = solved(study("X - 24", {"X": fitted("normal", std=3)}))
    assert result["beta"] == approx((np.mean(CORES) - 24) / (3 * (1 + 1 / 8) ** 0.5), abs=1e-4)


def test_a_poor_fit_is_warned_of():
    data = np.r_[np.linspace(10, 11, 30), np.linspace(30, 31, 30)]
    assert "fits the data of X poorly" in load_study(study("X", {"X": fitted("normal", data)})).warnings[0]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("strength\n" + "\n".join(map(str, CORES)), {}),
        ("\n".join(map(str, CORES)).replace(".", ","), {}),
        ("Cores\n\nNo;Strength (MPa)\n" + "\n".join(f"{i};{v}" for i, v in enumerate(CORES)).replace(".", ","), {}),
        ("a,Strength [MPa]\n" + "\n".join(f"1.5,{v}" for v in CORES) + "\n2.5,\n", {"column": "strength"}),
        ("\n".join(f"{i}  {v}" for i, v in enumerate(CORES)), {"column": 2}),
    ],
)
def test_data_are_the_same_however_they_are_saved(text, keys):
    Path("cores.csv").write_text(text, encoding="utf-8-sig")
    assert case_id(study("X", {"X": fitted("normal", "cores.csv", **keys)})) == case_id(
        study("X", {"X": fitted("normal")})
    )


def test_data_from_a_workbook():
    book = openpyxl.Workbook()
    for row in (["age", "strength"], *([28, value] for value in reversed(CORES))):
        book.active.append(row)
    book.save("cores.xlsx")
    given = fitted("normal", "cores.xlsx", column="strength")
    assert case_id(study("X", {"X": given})) == case_id(study("X", {"X": fitted("normal")}))


def test_what_enters_a_case_id():
    labelled = {"R": RS["R"] | {"unit": "kN", "description": "Resistance"}, "S": RS["S"]}
    assert case_id(study(variables=labelled)) == case_id(study())
    changes = [
        {"X": fitted("normal")},
        {"X": fitted("normal", [*CORES[1:], 31.3])},
        {"X": fitted("normal", predictive=False)},
        {"X": normal("R", 1)},
        {"X": normal("R + 1", 1)},
        {"X": normal("R + k", 1)},
        {"X": line_field()},
        {"X": line_field(points=list(range(1, 22)))},
        {"X": line_field(length=6)},
        {"X": line_field(normal(41, 8))},
    ]
    contents = [study("R - S - X", RS | change, parameters={"k": 1}) for change in changes]
    contents.append(contents[5] | {"parameters": {"k": 2}})
    copulas = [
        copula("frank", 0.2, "RS"),
        copula("frank", 0.3, "RS"),
        copula("frank", 0.2, "SR"),
        copula("gumbel", 0.2, "RS"),
    ]
    contents += [study(), *(study() | {"copulas": [each]} for each in copulas)]
    assert len({case_id(content) for content in contents}) == len(contents)


def test_a_fractile_may_be_an_expression_of_parameters():
    load = {"distribution": "exponential", "loc": 20, "characteristic": 100, "characteristic_fractile": "1 - 1 / T"}
    found = cases(study("180 - Q", {"Q": load}, parameters={"T": 50}, sweep={"grid": {"T": [50, 100]}}))
    for result, period in zip(found, (50, 100), strict=True):
        beta = stats.norm.isf(period**-2.0)
        assert result["beta"] == approx(beta, rel=1e-4)
        assert result["partial_factors"] == {"Q": approx(1.8, rel=1e-4)}
        assert result["sensitivities"]["T"] == approx(2 * period**-3.0 / stats.norm.pdf(beta), rel=1e-3)
