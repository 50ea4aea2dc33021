from pathlib import Path

import pytest
from pytest import approx

from tests.support.studies import ROOT5, RS, cli, normal, script, solved, study, write

GRID = {"start": 1, "stop": 2, "num": 10**6}
UNIFORM = {"distribution": "uniform", "lower": 100, "upper": 300}
START = {"analysis": {"start_x": {"R": 180}}}


def with_r(**keys):
    return study(variables=RS | {"R": keys})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (study(methd="form"), ["analysis.methd", "Did you mean method"]),
        (study(method="from"), ["analysis.method", '"form"']),
        (study(timeout=3), ["analysis.timeout", "[model]"]),
        (study() | {"variable": {}}, ["variable", "Did you mean variables"]),
        (with_r(distribution="lognorml", mean=1, std=1), ["variables.R.distribution", '"lognormal"']),
        (with_r(distribution="normal", mean=1, sdt=1), ["variables.R.sdt", "std"]),
        (with_r(distribution="normal", mean=1, std=-1), ["variables.R.std", "greater than 0"]),
        (with_r(distribution="normal", mean="1 kN", std=1), ["variables.R.mean", "number"]),
        (with_r(distribution="normal", mean=float("nan"), std=1), ["variables.R.mean", "finite"]),
        (with_r(distribtion="normal", mean=1, std=1), ["variables.R", "distribtion"]),
        (study(correlation={"pairs": [["R", "S", 1.2]]}), ["correlation.pairs", "between -1 and 1"]),
        (study(correlation={"pairs": [["R", "s", 0.2]]}), ["correlation.pairs", "Did you mean S"]),
        (study(correlation={"matrix": [[1, 0.2], [0.3, 1]]}), ["correlation.matrix", "symmetric"]),
        (study("R - Q"), ["model.expression", "'Q'"]),
        (study("R^2 - S"), ["model.expression", "**"]),
        (study({"python": "absent.py:g"}), ["model.python", "absent.py"]),
        (study({"python": "broken.py:g"}), ["model.python", "no_such_package", "line 1"]),
        (study({"python": "exits.py:g"}), ["model.python", "SystemExit"]),
        (study({"python": "fine.py:gg"}), ["model.python", "It defines: g"]),
        (study({"python": "fine.py:g"}), ["model.python", "'Q'"]),
        (study({"command": ["no-such-solver"]}), ["model.command", "not found"]),
        (study({"command": "ccx job"}), ["model.command", '["ccx", "job"]']),
        (study({"command": ["true"], "timeout": "soon"}), ["model.timeout", '"30m"']),
        (study({"command": ["true"], "outputs": {"g": {"file": "f", "pattern": "("}}}), ["model.outputs.g.pattern"]),
        (study({"command": ["true"], "expression": "R"}), ["model", "exactly one"]),
        (study(method="inverse-form"), ["analysis.target_beta", "missing"]),
        (study(method="design", target_beta=3, solve_for="R.men", bounds=[1, 2]), ["analysis.solve_for", "R.mean"]),
        (study(start_x={"r": 1}), ["analysis.start_x.r", "Did you mean R"]),
        (study(cluster={"walltime": 30}), ["cluster.walltime", "24:00:00"]),
        (study(sweep={"grid": {"S.std": [10, -1]}}), ["S.std=-1", "greater than 0"]),
        (study(sweep={"grid": {"S.maen": [1]}}), ["S.maen", "Did you mean S.mean"]),
        (study(sweep={"grid": {"S.mean": GRID, "R.mean": GRID}}), ["sweep.grid", "the limit is"]),
        (study(sweep={"grid": {"S.cov": [0.1]}}), ["S.cov swept", "write it with cov"]),
        (study(sweep={"grid": {"S": [1]}}), ["as in S.mean"]),
        (study(sweep={"S.mean": [1]}), ["sweep.S.mean", "[sweep.grid]"]),
        (study(sweep={"grid": {"S.mean": [1], "S": {"mean": [2]}}}), ["S.mean", "twice"]),
        (study(sweep={"grid": {"S.mean": {"start": 1, "stop": 2, "step": 0.5}}}), ["step", "Give num"]),
        (study(sweep={"grid": {"S.mean": [10**400]}}), ["S.mean", "finite"]),
        (study(sweep={"grid": {"target_beta": [3, 4]}}), ["sweep.grid.target_beta", "inverse-form"]),
        (study(sweep={"table": "x" * 300}), ["sweep.table", "no file"]),
        (with_r(distribution="lognormal", cov=0.1) | {"sweep": {"grid": {"R.mean": [-1]}}}, ["at R.mean=-1"]),
        (with_r(**UNIFORM) | START | {"sweep": {"grid": {"R.lower": [100, 190]}}}, ["R.lower=190", "start_x.R"]),
        (with_r(**normal(), units="MPa"), ["variables.R.units", "Did you mean unit"]),
        (study(beta=3), ["analysis.beta", "target_beta"]),
        (study(seed=3), ["analysis.seed", "[analysis.sampling]"]),
        (study(method="iform"), ['Did you mean "inverse-form"']),
        (study(correlation={"pairs": ["R", "S", 0.2]}), ["correlation.pairs", '[["A", "B", 0.3]]']),
        (study({"limit_state": "R - S"}), ["model.limit_state", "expression"]),
        (study({"command": ["true"], "files": ["a\0b"]}), ["model.files", "null"]),
        (study({"command": ["true"], "timeout": "."}), ["model.timeout", '"30m"']),
        (study(variables={f"x{i}": normal() for i in range(5001)}), ["variables", "the limit is"]),
        (study("(" * 600 + "R" + ")" * 600), ["model.expression", "500"]),
    ],
)
def test_it_exits_2_with_file_key_and_remedy(content, words):
    script("broken.py", "import no_such_package")
    script("exits.py", "raise SystemExit")
    script("fine.py", "def g(R, Q): return 1")
    refused = cli("run", write(content))
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert [word for word in ("study.toml", *words) if word not in refused.stderr] == []
    assert not list(Path().glob("*.zarr"))


@pytest.mark.parametrize(
    "content",
    [b"", b"\xff\x00\x01", b"a = ", b"a = " + b"[" * 10**5, b"#" * (17 * 2**20), b"a." * 10**5 + b"b = 1"],
    ids=range(6),
)
def test_a_file_that_is_no_study(content):
    Path("study.toml").write_bytes(content)
    refused = cli("check", "study.toml")
    assert (refused.exit_code, "study.toml" in refused.stderr) == (2, True)


def test_a_very_long_file_is_refused_before_it_is_parsed():
    Path("study.toml").write_text("not TOML\n" * 200_001)
    assert "more lines than the limit" in cli("check", "study.toml").stderr


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("name =\u00a0'a'", "no-break"),
        ("[variables.σ]", '"quotes"'),
        ("mean =\t0,5", "with a point"),
        ('table = "C:\\cases.csv"', "single quotes"),
    ],
)
def test_a_slip_in_the_toml_has_its_remedy(line, remedy):
    Path("study.toml").write_text(line + "\n")
    assert remedy in cli("check", "study.toml").stderr


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows(encoding):
    text = Path(write(study(variables=RS | {"R": normal(200, 20) | {"distribution": "Normal"}}))).read_text()
    text = f"# Träger\n{text}".replace("\n", "\r\n")
    Path("study.toml").write_bytes(text.encode(encoding))
    assert "study.toml, line 1: this is not text in UTF-8. Save it as UTF-8." in cli("check", "study.toml").stderr
    Path("study.toml").write_bytes(text.encode("utf-8-sig"))
    assert solved("study.toml")["beta"] == approx(ROOT5)


def test_a_name_cannot_lead_the_store_elsewhere():
    assert cli("run", write(study() | {"name": "../../up"})).exit_code == 0
    assert len(list(Path().glob("*.zarr"))) == 1
