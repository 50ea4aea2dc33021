from pathlib import Path

import pytest
from pytest import approx

import reliability_dask as rd
from tests.support.studies import ROOT5, script, solved, study


def model(body, **keys):
    script("model.py", f"import ctypes, os, re, sys\ndef g(R, S):\n    print('last words')\n    {body}\n")
    return study({"python": "model.py:g", "retries": 0, **keys}, verify=False, speculate=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "keys", "kind"),
    [
        ("raise ValueError('no mesh')", {}, "exception"),
        ("sys.exit(0)", {}, "exit"),
        ("os._exit(0)", {}, "exit"),
        ("ctypes.string_at(0)", {}, "crash"),
        ("re.match('(a*)*b', 'a' * 80)", {"timeout": 0.3}, "timeout"),  # it holds the GIL
        ("return float('inf')", {}, "not-finite"),
        ("return None", {}, "bad-output"),
        ("return R > S", {}, "bad-output"),
    ],
)
def test_failures_are_told_apart(body, keys, kind):
    result = solved(model(body, **keys), "s.zarr")
    run = result["failed_runs"][-1]
    assert (result["status"], run["kind"]) == ("model-failed", kind)
    assert "last words" in run["log_tail"]
    assert Path("s.zarr", run["folder"]).is_dir()


def test_the_child_lives_across_evaluations():
    result = solved(model("open(f'pid{os.getpid()}', 'w'); return R - S"), workers=1)
    assert result["beta"] == approx(ROOT5)
    assert len(list(Path().glob("pid*"))) == 1


def test_a_module_with_named_outputs_and_keywords():
    Path("package").mkdir()
    script("package/beam.py", "def g(**values):\n    return {'margin': values['R'] - values['S'], 'note': 'fine'}")
    assert solved(study({"python": "package.beam:g", "limit_state": "margin"}))["beta"] == approx(ROOT5)


@pytest.mark.slow
def test_a_mended_model_needs_no_flag_and_a_changed_one_does():
    assert solved(model("return R - s"), "s.zarr")["status"] == "model-failed"
    assert solved(model("return R - S"), "s.zarr")["beta"] == approx(ROOT5)
    with pytest.raises(rd.InputError, match=r"(?s)source file.*--store.*--accept-model-change"):
        solved(model("return R - S  # edited"), "s.zarr")
    assert solved(model("return R - S  # edited"), "s.zarr", accept_model_change=True)["beta"] == approx(ROOT5)


def test_a_callable_with_another_constant_is_another_model():
    def scaled(factor):
        return study(lambda R, S: R - factor * S)

    assert solved(scaled(1.0), "s.zarr") == solved(scaled(1.0), "s.zarr")
    with pytest.raises(rd.InputError, match="model has changed"):
        solved(scaled(1.1), "s.zarr")


@pytest.mark.slow
def test_a_module_beside_the_model_is_part_of_it():
    script("section.py", "FACTOR = 1.0")
    script("model.py", "import json, section\ndef g(R, S):\n    return R - section.FACTOR * S")
    assert solved(study({"python": "model.py:g"}), "s.zarr")["beta"] == approx(ROOT5)
    script("section.py", "FACTOR = 1.1")
    with pytest.raises(rd.InputError, match=r"changed.*\(module: section\)"):
        solved(study({"python": "model.py:g"}), "s.zarr")
