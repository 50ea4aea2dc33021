"""What a run's text says: require, reject, collapse and transient."""

from pathlib import Path

import pytest

import reliability_dask as rd
from tests.models.single_runs import job, model_of, run_once, shell
from tests.support.studies import calls, repeated, script, solved, solver, study

G = "echo 1 > outputs.json"
IN_FILE = {"file": "job.msg", "pattern": "limit load"}
EVERY = {"collapse": ["diverged", IN_FILE], "transient": "no licence", "reject": "ERROR", "require": "done"}


@pytest.mark.parametrize(
    ("commands", "keys", "kind"),
    [
        (f"{G}; echo limit load > job.msg", {"reject": [IN_FILE]}, "rejected"),
        (f"{G}; echo limit load", {"reject": IN_FILE}, None),
        (f"{G}; echo limit load > job.msg", {"require": [IN_FILE]}, None),
        (f"{G}; echo limit load", {"require": [IN_FILE]}, "rejected"),
        (f"{G}; echo ERROR >&2", {"reject": [{"file": "stdout", "pattern": "ERROR"}]}, None),
        (f"{G}; echo done", EVERY, None),
        (f"{G}; echo done; echo diverged", EVERY, "collapse"),
        ("echo ERROR: diverged >&2; exit 201", EVERY, "collapse"),
        ("echo limit load | iconv -t utf-16 > job.msg", EVERY, "collapse"),
        ("echo diverged; kill -SEGV $$", EVERY, "collapse"),
        ("echo diverged; sleep 600", EVERY | {"timeout": 1}, "collapse"),
        ("echo ERROR: no licence, so it diverged; exit 1", EVERY, "transient"),
        ("echo ERROR; exit 1", EVERY, "exit"),
    ],
)
def test_what_a_run_says(commands, keys, kind):
    attempt = run_once({"command": shell(commands), **keys})
    assert (attempt.failure and attempt.failure.kind, attempt.outputs) == (kind, None if kind else {"output": 1})


def test_a_transient_run_leaves_nothing_to_be_recovered():
    model, sent = model_of({"command": shell("echo no licence"), **EVERY}), job()
    assert "no licence" in model.evaluate(sent, lambda: False).failure.message
    assert (model.recover(sent), list(Path("runs").iterdir())) == (None, [])


def test_a_failed_run_is_read_as_a_collapse_once_the_study_says_so():
    table = {"command": shell("echo diverged; exit 3")}
    before = model_of(table)
    attempt = before.evaluate(job(), lambda: False)
    assert model_of(table | {"collapse": "diverged"}).reread(Path("runs"), attempt, before.reader).collapsed
    assert model_of(table | {"collapse": "buckled"}).reread(Path("runs"), attempt, before.reader) is None
    assert model_of(table | {"transient": "no licence"}).reader == before.reader


class Buckled(rd.Collapse):
    pass


def buckles(R, S):
    raise Buckled("at the second storey")


def test_a_python_model_raises_collapse():
    script("model.py", "from reliability_dask import Collapse\ndef g(R, S):\n    raise Collapse")
    assert run_once({"python": "model.py:g"}).failure.message == "The model raised Collapse"
    direct = run_once({"python": buckles})
    assert (direct.collapsed, direct.failed, "second storey" in direct.failure.message) == (True, False, True)


def test_a_python_models_own_error_may_be_transient():
    def g(R, S):
        raise RuntimeError("no licence")

    assert run_once({"python": g, "transient": "no licence"}).failure.kind == "transient"


def test_a_collapse_is_never_retried():
    model = solver("note(); print('diverged'); sys.exit(1)", collapse="diverged", retries=3)
    result = solved(study(model, max_evaluations=4, verify=False, speculate=False), "s.zarr", 1)
    assert (len(calls()) > 0, repeated(), result["failed_evaluations"]) == (True, 0, 0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"collapse": ["x|"]}, r"model\.collapse: .*every run"),
        ({"transient": ["(x"]}, r"model\.transient: .*not a regular expression"),
        ({"reject": [{"file": "../job.msg", "pattern": "x"}]}, r"model\.reject: .*run's own folder"),
        ({"require": [{"file": "job.msg"}]}, r"model\.require\[1\]\.pattern: missing"),
        ({"collapse": [{"flie": "job.msg", "pattern": "x"}]}, "Did you mean file"),
        ({"command": None, "python": buckles, "collapse": IN_FILE}, "no files of its own"),
    ],
)
def test_bad_signs(keys, words):
    with pytest.raises(rd.InputError, match=words):
        model_of({"command": ["true"], **keys})


@pytest.mark.parametrize("start", ["sleep 600 &", "setsid sleep 600 > /dev/null &", "(nohup sleep 600 &) 2>&1;"])
def test_a_solver_that_detaches_is_named_as_such(start):
    table = {"command": shell(f"{start} exit 0"), "outputs": {"g": {"file": "stdout", "pattern": r"g = (\S+)"}}}
    assert "background process" in run_once(table).failure.message
    assert "background" not in run_once(table | {"command": shell("sleep 0 & wait")}).failure.message


def test_a_file_that_no_run_can_have_is_pointed_out():
    signs = [{"file": name, "pattern": "ERROR"} for name in ("job.mgs", "job.err", "job.msg")]
    model = model_of({"command": shell(f"{G}; touch job.msg"), "reject": signs})
    folder = Path("runs", model.evaluate(job(), lambda: False).folder)
    (warning,) = model.folder(folder).doubts()
    assert ("model.reject" in warning, "job.mgs" in warning, "mean job.msg" in warning) == (True, True, True)
    with pytest.raises(rd.InputError, match=r"model\.collapse: \*\.msg has a wildcard"):
        model_of({"command": ["true"], "collapse": [{"file": "*.msg", "pattern": "x"}]})
