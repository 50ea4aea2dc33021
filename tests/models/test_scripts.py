"""Files that a wrapper calls or reads, though the study does not list them."""

from pathlib import Path

import pytest
from pytest import approx

import reliability_dask as rd
from tests.models.single_runs import executable, model_of, run_once
from tests.support.studies import ROOT5, script, solved, study, write

WRAPPER = {"command": ["{study_dir}/run.sh"]}


def after_edit(table, name, text="edited"):
    before = model_of(table)
    Path(name).write_text(text)
    now = model_of(table)
    assert now.fingerprint == before.fingerprint  # as it was released
    return now.changes_since(before.fingerprint_parts)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ('"$(dirname "$0")/post.sh" job.dat', "post.sh"),
        ("python3 ${0%/*}/tools/post.py > outputs.json", "tools/post.py"),
        ("awk -f $HERE/post.awk", "post.awk"),
        ('sh "$HERE/my post.sh"', "my post.sh"),
        ("cd /tmp && . $HERE/settings.env", "settings.env"),
        ("{here}/post.sh", "post.sh"),
        ("$HERE/middle.sh", "tools/post.py"),
        ("$HERE/middle.sh", "tools/units/steel.py"),
        ("$HERE/middle.sh", "tools/section.py"),
    ],
)
def test_a_called_script_is_part_of_the_model(line, name):
    executable("run.sh", f"#!/bin/sh\n{line.replace('{here}', str(Path.cwd()))}\n")
    executable("middle.sh", "$HERE/run.sh; $HERE/tools/post.py")
    executable("tools/post.py", "import json, section as s\nfrom units import steel")
    executable(name, Path(name).read_text() if Path(name).exists() else "one")
    assert after_edit(WRAPPER, name) == ([f"called: {name}"], [])


@pytest.mark.parametrize(
    "table",
    [
        {"command": ["sh", "run.sh"], "files": ["run.sh"]},
        {"command": ["./job"], "templates": {"job": "run.sh"}},
        {"command": ["sh", "-c", "{study_dir}/run.sh > log"]},
        {"command": ["sh", "-c", "cd {study_dir} && ./run.sh"]},
        {"python": "model.py:g"},
    ],
)
def test_however_the_wrapper_comes_to_run(table):
    executable("run.sh", "#!/bin/sh\n$HERE/post.sh {{ R }}"), executable("post.sh", "one")
    script("model.py", "import os\ndef g(R):\n    os.system('./run.sh')")
    assert after_edit(table, "post.sh")[0] == ["called: post.sh"]


def test_a_data_file_gets_a_warning_unless_it_is_listed_or_is_a_log():
    executable("run.sh", "# see notes.sh\ncp $HERE/mesh.inp .; date > $HERE/last; LOG=$HERE/calls.txt")
    for name in ("notes.sh", "mesh.inp", "last", "calls.txt"):
        script(name, "one\n")
    changed, (warning,) = after_edit(WRAPPER, "mesh.inp")
    assert (changed, "mesh.inp" in warning, "model.depends" in warning) == ([], True, True)
    assert after_edit(WRAPPER, "notes.sh") == after_edit(WRAPPER, "last") == ([], [])
    assert after_edit(WRAPPER, "calls.txt", "one\ntwo\n") == ([], [])
    assert "named: mesh.inp" not in model_of(WRAPPER | {"depends": ["mesh.inp"]}).fingerprint_parts


def test_a_store_that_never_recorded_the_script_gets_a_warning():
    executable("run.sh", "./post.sh"), executable("post.sh", "one")
    changed, (warning,) = model_of(WRAPPER).changes_since({})
    assert (changed, "post.sh" in warning, "model.depends" in warning) == ([], True, True)


def test_an_edit_to_a_called_script_stops_a_finished_study():
    post = """awk 'NR == 2 {r = $1} NR == 3 {printf "%.15e", r - $1}' "$1" > "$2"\n"""
    executable("study/run.sh", '#!/bin/sh\n"$(dirname "$0")/post.sh" "$@"\n'), executable("study/post.sh", post)
    file = write(study(WRAPPER | {"protocol": "dakota"}, verify=False, speculate=False), "study/study.toml")
    assert solved(file, "s.zarr", 1)["beta"] == approx(ROOT5, abs=1e-6)
    executable("study/post.sh", post.replace("r -", "0.9 * r -"))
    with pytest.raises(rd.InputError, match=r"model has changed.*post\.sh"):
        solved(file, "s.zarr", 1)


@pytest.mark.parametrize(
    ("command", "driver"),
    [
        (["driver"], 'test "$DAKOTA_PARAMETERS_FILE $DAKOTA_RESULTS_FILE" = "$1 $2" && helper $2'),
        (["driver", "--out={RESULTS}", "{PARAMETERS}"], 'test "$*" = "--out=results.out params.in" && helper ${1#*=}'),
        (["driver"], "cp $(which helper) copy; copy $2"),
        (["driver"], "tail -1 $1 | grep -q eval_id && helper $2"),  # before 6.16, Dakota's own reader allows no more
    ],
)
def test_a_dakota_driver_gets_what_dakota_gives(command, driver):
    executable("driver", f"#!/bin/sh\n{driver}\n"), executable("helper", "#!/bin/sh\necho 1,5 > $1\n")
    assert run_once({"command": command, "protocol": "dakota"}).outputs == {"response_fn_1": 1.5}
