from pathlib import Path

import pytest
from benchmarks.transforms import SEA, SLOPE, SOIL

import reliability_dask as rd
from reliability_dask.study import load_study
from tests.distributions.examples import contour, copula, fitted, line_field
from tests.support.studies import RS, cli, lognormal, normal, solved, study, write

THREE = SOIL | {"q": normal(3, 1)}
COUNT = {"distribution": "discrete", "values": [0, 1], "probabilities": [0.5, 0.5]}
NARROWING = {"a": normal(), "b": normal(0, "1 - a / 5")}


def one(keys, **more):
    return study("X - 1", {"X": keys}, **more)


def joined(*copulas, variables=THREE, **more):
    return study(SLOPE, variables, **more) | {"copulas": list(copulas)}


def field(**keys):
    return study("mean(f) - 30", {"f": line_field(**keys)})


@pytest.mark.parametrize(
    ("content", "key", "words"),
    [
        (study("Hs - Tz", dict(reversed(SEA.items()))), "variables.Tz.median", "put Hs before Tz"),
        (one(normal("X", 1)), "variables.X.mean", "X itself"),
        (one(normal("2 * Qq", 1), parameters={"Qk": 1}), "variables.X.mean", "use one of Qk"),
        (one(normal("log(k)", 1), parameters={"k": -1}), "variables.X.mean", "no finite value"),
        (one(normal(1, "k"), parameters={"k": 1}, sweep={"grid": {"k": [1, -1]}}), "k=-1, X.std", "greater than 0"),
        (one(normal([1, 2], 1)), "variables.X.mean", "[sweep.grid]"),
        (study("a - b", {"a": normal(), "b": normal(0, "a - 1")}), "variables.b.std", "at a = 0, it must be greater"),
        (study("a - b", {"a": normal(), "b": {**normal("a"), "sdt": 1}}), "variables.b.sdt", "Did you mean std"),
        (study("9 - b", NARROWING, method="inverse-form", target_beta=6), "variables.b.std", "at a = 5"),
        (study("Hs - Tz", SEA, correlation={"pairs": [["Hs", "Tz", 0.5]]}), "correlation", "conditional on Hs"),
        (study("Hs - Tz", SEA, start_x={"Tz": -1}), "analysis.start_x.Tz", "Move it inside"),
        (
            joined(copula("frank", 0.5), correlation={"pairs": [["c", "q", 0.2]]}),
            "copulas[1].variables",
            "c is in both",
        ),
        (joined(copula("frank", 1)), "copulas[1].tau", "one variable"),
        (joined(copula("clayton", -1.2)), "copulas[1].tau", "not between"),
        (joined(copula("frank", "c")), "copulas[1].tau", "parameters alone"),
        (joined(copula("frank", "t"), parameters={"t": 0}, sweep={"grid": {"t": [0, 2]}}), "t=2", "not between"),
        (joined(copula("frnak", 0.5)), "copulas[1].family", 'Did you mean "frank"'),
        (joined(copula("frank", 0.5) | {"family": "student"}), "copulas[1].df", "missing"),
        (joined(copula("student", 0.5) | {"df": 0}), "copulas[1].df", "degrees of freedom"),
        (joined(copula("frank", 0.5) | {"df": 3}), "copulas[1].df", "alone"),
        (joined(copula("frank", 0.5, ["c", "Phi"])), "copulas[1].variables", "Did you mean phi"),
        (joined(copula("frank", 0.5, ["c", "c"])), "copulas[1].variables", "itself"),
        (joined(copula("frank", 0.5, THREE)), "copulas[1].variables", "pair by pair"),
        (joined(copula("frank", 0.5), copula("frank", 0.5, ["q", "phi"])), "copulas[2].variables", "put phi first"),
        (joined(copula("frank", 0.5), copula("frank", 0.5, ["phi", "c"])), "copulas[2].variables", "Remove one"),
        (study(SLOPE, SOIL) | {"copulas": copula("frank", 0.5)}, "copulas", "[[copulas]]"),
        (one({**normal(), "characteristic_fractile": 5}), "X.characteristic_fractile", "such as 0.05"),
        (one({**normal(), "characteristic_fractile": "2 - 1"}), "X.characteristic_fractile", "such as 0.05"),
        (one(fitted("weibull", shape=-1)), "X.shape", "greater than 0"),
        (one(fitted("scipy.gamma", loc=35)), "X.data", "cannot be fitted"),
        (one({"distribution": "normal", "characteristic": 3, "cov": 0.1}), "X.characteristic_fractile", "missing"),
        (one({**normal(), "characteristic": 3, "characteristic_fractile": 0.05}), "variables.X", "cannot be given"),
        (
            one({"distribution": "normal", "characteristic": 3, "characteristic_fractile": 0.05, "cov": 0.7}),
            "variables.X.characteristic",
            "no mean puts",
        ),
        (one(normal() | {"maximum_of": 0}), "variables.X.maximum_of", "greater than 0"),
        (one(normal() | {"maximum_of": 2, "minimum_of": 2}), "variables.X.minimum_of", "Keep one"),
        (one(lognormal(30, 0.2, loc=40)), "variables.X.mean", "with the shift"),
        (one({"distribution": "gev", "mean": 1, "std": 1, "shape": 0.6}), "variables.X.shape", "loc and scale"),
        (one(COUNT), "variables.X.distribution", 'method = "probability"'),
        (one({"distribution": "scipy.poisson", "mu": 3}, sampling={}), "variables.X.distribution", "discrete"),
        (one(COUNT | {"probabilities": [0.5, 0.4]}), "variables.X.probabilities", "add up to 0.9"),
        (one(COUNT | {"probabilities": [1]}), "variables.X.probabilities", "one for each"),
        (one(COUNT | {"probabilities": [1.5, -0.5]}), "variables.X.probabilities", "negative"),
        (one(COUNT | {"truncate": [0, 1]}), "variables.X.truncate", "discrete"),
        (one(fitted("normal", [1, 2])), "variables.X.data", "at least 3"),
        (one(fitted("gev", [1, 2, 4])), "variables.X.data", "at least 4"),
        (one(fitted("normal", [])), "variables.X.data", "a list such as"),
        (one(fitted("normal", [1, "two", 3])), "variables.X.data", "item 2"),
        (one(fitted("normal", [2, 2, 2])), "variables.X.data", "no scatter"),
        (one(fitted("lognormal", [1, -2, 3])), "variables.X.data", "-2 is not inside"),
        (one(fitted("gev", [1, 9.7, 9.9, 10, 10])), "variables.X.data", "no maximum"),
        (one(fitted("gumbel", missing=["NA"])), "variables.X.missing", "number"),
        (one(fitted("scipy.norminvgauss")), "variables.X.distribution", "predictive = false"),
        (one(normal() | {"missing": [99]}), "variables.X.missing", "goes with data"),
        (one(fitted("normal", mean=1, std=1)), "variables.X.data", "nothing is left"),
        (one(normal() | {"predictive": True}), "variables.X.predictive", "goes with data"),
        (one(fitted("normal", "absent.csv")), "variables.X.data", "no file"),
        (one(fitted("normal", "cores.csv")), "variables.X.column", "strength, density"),
        (one(fitted("normal", "cores.csv", column="strenght")), "variables.X.column", "Did you mean strength"),
        (one(fitted("normal", "cores.csv", column="density")), "variables.X.data", "row 3, column 3 (density)"),
        (one(fitted("normal", "summed.csv", column="f")), "variables.X.data", "statistic"),
        (field(points=[[0, 0], [1]]), "variables.f.field.points", "item 1"),
        (field(points=[[0, 0, 0, 0]]), "variables.f.field.points", "one to 3"),
        (field(points=list(range(25_001))), "variables.f.field.points", "the limit is 25,000"),
        (field(points="mesh.csv"), "variables.f.field.columns", "x, y, area"),
        (field(points="mesh.csv", columns=["x", "z"]), "variables.f.field.columns", "no column 'z'"),
        (field(length=[1, 2]), "variables.f.field.length", "1 coordinate."),
        (field(length=0), "variables.f.field.length", "greater than 0"),
        (field(variance=1.5), "variables.f.field.variance", "less than or equal to 1"),
        (field(correlation="spherical"), "variables.f.field.correlation", '"matern"'),
        (field(lenght=3), "variables.f.field.lenght", "Did you mean length"),
        (study("b", {"f": line_field(), "b": normal("mean(f)")}), "variables.b.mean", "the field f"),
        (study("R", RS | {"f": line_field()}, correlation={"pairs": [["R", "f", 0.1]]}), "correlation", "is a field"),
        (contour({"Hs": SEA["Hs"]}), "analysis.method", "two or more"),
        (contour(SEA | {"f": line_field()}), "variables.f.field", "inverse-form"),
        (contour(target_probability=0.7), "analysis.target_beta", "below 0.5"),
        (contour(target_beta=4, return_period=5, state_duration="1h"), "analysis.return_period", "Keep one"),
        (contour(state_duration=3), "analysis.state_duration", '"3h"'),
        (contour(state_duration="60y"), "analysis.return_period", "longer than one state"),
        (contour(state_duration=None), "analysis.state_duration", "missing"),
        (contour(return_period=None, state_duration=None), "analysis.target_beta", "return_period"),
        (contour() | {"sweep": {"grid": {"return_period": [1, -1]}}}, "return_period=-1", "longer than"),
        (contour(points=2), "analysis.points", "4"),
        (contour(sampling={}), "analysis.sampling", "no response"),
        (contour(maximise="Hs", minimise="Hs"), "analysis.maximise", "Keep one"),
        (contour(maximise="Hz"), "analysis.maximise", "not a variable or parameter"),
        (contour(maximise="Hs +"), "analysis.maximise", "ends where"),
        (contour(maximise="Hs") | {"model": {"expression": "9 - Hs"}}, "analysis.maximise", "Remove [model]"),
        (contour(maximise="a") | {"model": {"python": abs, "limit_state": "a"}}, "analysis.maximise", "Keep one"),
        (study(maximise="R"), "analysis.maximise", '"inverse-form"'),
        (study(minimize="R"), "analysis.minimise", '"design"'),
        (study(points=8), "analysis.points", '"contour"'),
        ({"variables": RS}, "model", "missing"),
    ],
)
def test_it_is_refused_with_key_and_remedy(content, key, words):
    Path("cores.csv").write_text("specimen,strength,density\n1,31.2,2400\n2,35.8,lost\n3,29.4,2380\n")
    Path("summed.csv").write_text("core,f\nA,31\nB,35\nC,30\nMean,32\n")
    Path("mesh.csv").write_text("x,y,area\n0,0,1\n0,1,1\n")
    with pytest.raises(rd.InputError) as refusal:
        load_study(content)
    where, _, problem = str(refusal.value).partition(": ")
    assert key in where
    assert words in problem


def test_a_key_that_turns_impossible_is_reported_with_its_point():
    assert "at a = 5" in cli("check", write(study("2 - a - b", NARROWING))).output
    safe, near = (solved(study(g, NARROWING, verify=False))["warnings"] for g in ("2 - a - b", "4.5 - a - b / 100"))
    assert len(safe) == 1
    assert "variables.b.std: at a = 5" in safe[0]
    assert "in doubt" not in safe[0]
    assert "in doubt" in near[-1]


@pytest.mark.slow
def test_no_model_is_run_where_a_key_is_impossible():
    seen = []
    result = solved(study(lambda a, b: seen.append(a) or 6 - a - b / 100, NARROWING))
    assert (result["status"] != "converged", result["beta"]) == (True, None)
    assert "variables.b.std: at a = 5" in result["message"]
    assert max(seen) < 5
