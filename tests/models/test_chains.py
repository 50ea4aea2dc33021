"""[[model.steps]]: what runs again after an edit, a failure or a kill, and what does not."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from pytest import approx

import reliability_dask as rd
from tests.models.single_runs import executable, job, model_of, shell
from tests.support.studies import (
    ROOT5,
    RS,
    calls,
    is_gone,
    launch,
    normal,
    repeated,
    script,
    solved,
    solver,
    study,
    until,
    write,
)

POST = "echo $(($(cat job.dat) + 1)) >> outputs.json"


def step(name, text):
    """A script that logs its name."""
    return executable(f"{name}.sh", f"#!/bin/sh\necho {name} >> {Path('steps.log').absolute()}\n{text}\n")


def chain(post=POST, solve="cp job.inp job.dat", keys=None, **more):
    step("pre", "echo 1 > job.inp"), step("solve", solve), step("post", post)
    steps = [{"command": [f"./{name}.sh"], **(keys or {}).get(name, {})} for name in ("pre", "solve", "post")]
    return {"steps": steps, **more}


class Point:
    """Runs of one point, numbered and recorded as the driver does."""

    def __init__(self, scratch=None):
        self.runs, self.scratch, self.attempt = 0, scratch, None

    def run(self, table, cancelled=lambda: False):
        """The steps that ran."""
        Path("steps.log").write_text("")
        model, sent = model_of(table), job(key="point", attempt=self.runs, scratch=self.scratch)
        self.attempt = model.evaluate(sent, cancelled)
        kind = self.attempt.failure and self.attempt.failure.kind
        if kind == "transient":
            model.discard(sent)
        elif kind != "cancelled":
            model.recorded(sent, self.attempt)
            self.runs += 1
        return " ".join(Path("steps.log").read_text().split())


@pytest.mark.parametrize("scratch", [None, "scratch"])
def test_only_an_edited_step_and_those_after_it_run_again(scratch):
    point = Point(scratch)
    assert (point.run(chain()), point.attempt.outputs) == ("pre solve post", {"output": 2})
    first = point.attempt
    assert (point.run(chain(POST.replace("+ 1", "+ 2"))), point.attempt.outputs) == ("post", {"output": 3})
    assert (point.attempt.started, Path("runs", first.folder, "outputs.json").read_text()) == (first.started, "2\n")
    assert (point.run(chain(solve="echo 5 > job.dat")), point.attempt.outputs) == ("solve post", {"output": 6})


def test_an_edited_step_never_finds_what_its_old_self_left():
    point = Point()
    point.run(chain())
    assert (point.run(chain("true")), point.attempt.failure.kind) == ("post", "missing-output")


@pytest.mark.parametrize("harm", ["rm job.dat", "echo 7 > job.dat"])
def test_results_that_a_later_step_spoilt_are_made_again(harm):
    point = Point()
    point.run(chain(f"{POST}; {harm}"))
    assert (point.run(chain()), point.attempt.outputs) == ("solve post", {"output": 2})


def test_a_copied_store_serves_as_well():
    point = Point()
    point.run(chain())
    shutil.copytree("runs", "copy", copy_function=shutil.copy), shutil.rmtree("runs"), os.rename("copy", "runs")
    assert point.run(chain(POST + " # edited")) == "post"


def test_a_step_may_be_added_to_a_command_and_taken_away_again():
    point, table = Point(), chain("echo 3 > outputs.json", "echo 2 > outputs.json; echo > job.dat")
    alone = {"command": table["steps"][1]["command"]}
    both = {"steps": [table["steps"][1], {"command": [step("post", "echo 3 > result")]}]}
    assert model_of(alone).fingerprint == model_of(both).fingerprint
    assert [point.run(each) for each in (alone, both, alone)] == ["solve", "post", ""]
    assert not Path("runs", point.attempt.folder, "result").exists()


@pytest.mark.parametrize("placed", [{"files": ["post.sh"]}, {"templates": {"post.sh": "post.sh"}, "inputs": ["R"]}])
def test_a_later_steps_script_may_be_copied_or_rendered(placed):
    point = Point()
    point.run(chain(**placed))
    assert (point.run(chain("echo 9 > outputs.json", **placed)), point.attempt.outputs) == ("post", {"output": 9})
    before = model_of(chain(solve="./post.sh", **placed)).fingerprint
    assert model_of(chain("edited", solve="./post.sh", **placed)).fingerprint != before


def test_what_a_later_step_depends_on_is_part_of_it():
    def identity():
        model = model_of(chain('. "$(dirname "$0")/units"', keys={"post": {"depends": ["limits.txt"]}}))
        return model.fingerprint, model.reader

    seen = []
    for name in ("units", "limits.txt"):
        script(name, "1")
    for name in ("units", "limits.txt", "unrelated"):
        seen.append(identity())
        script(name, "2")
    assert [len(set(each)) for each in zip(*seen, identity(), strict=True)] == [1, 2]


@pytest.mark.parametrize("post", ["exit 3", "true"])
def test_a_failed_step_is_tried_again_alone_and_then_with_the_solver(post):
    point = Point()
    assert [point.run(chain(post)) for _ in range(3)] == ["pre solve post", "post", "pre solve post"]
    assert (point.run(chain()), point.attempt.outputs) == ("post", {"output": 2})


@pytest.mark.parametrize(
    ("solve", "keys", "more", "kind", "words"),
    [
        ("exit 4", {}, {}, "exit", "Step 2 (solve.sh): The command exited with status 4"),
        ("sleep 600", {"timeout": 1}, {"timeout": 600}, "timeout", "model.steps[2].timeout, 1 s"),
        ("echo ERROR", {"reject": "ERROR"}, {}, "rejected", "model.steps[2].reject: ERROR"),
        ("true", {"require": {"file": "job.dat", "pattern": "."}}, {}, "rejected", "model.steps[2].require"),
        ("echo ERROR > job.msg", {}, {"reject": {"file": "job.msg", "pattern": "E"}}, "rejected", "Step 2"),
        ("echo diverged; exit 201", {}, {"collapse": "diverged"}, "collapse", "diverged"),
    ],
)
def test_a_step_that_goes_wrong_ends_the_chain(solve, keys, more, kind, words):
    point, table = Point(), chain(solve=f"echo last words; {solve}", keys={"solve": keys}, **more)
    assert point.run(table) == "pre solve"
    failure = point.attempt.failure
    assert (failure.kind, words in failure.message, "last words" in failure.log_tail) == (kind, True, True)
    assert kind == "timeout" or point.run(table) == "solve"


def test_the_log_is_every_steps_but_a_steps_own_signs_see_its_own():
    outputs = {"g": {"file": "stdout", "pattern": r"^g = (\S+)$", "all": True}}
    point = Point()
    table = chain("echo g = 2", "printf 'solved\\ng = 1'", {"post": {"reject": "solved"}}, require="solved")
    point.run(table | {"outputs": outputs})
    assert list(point.attempt.outputs["g"]) == [1, 2]


@pytest.mark.parametrize("scratch", [None, "scratch"])
@pytest.mark.parametrize("trouble", ["echo no licence", "touch {}; sleep 600"])
def test_an_interrupted_chain_goes_on_after_its_solver(trouble, scratch):
    here, point = Path.cwd(), Point(scratch)
    once = f"echo torn > outputs.json; {trouble.format(here / 'stop')}"
    table = chain(f"if mkdir {here}/once; then {once}; else {POST}; fi", transient="no licence")
    assert point.run(table, (here / "stop").exists) == "pre solve post"
    assert (point.run(table), point.attempt.outputs, os.listdir("runs")) == ("post", {"output": 2}, ["point-1"])


def test_the_whole_runs_time_limit():
    assert model_of(chain(keys={"solve": {"timeout": "1h"}}, timeout=10)).time_limit == 3620
    assert model_of(chain(keys={"solve": {"timeout": "1h"}})).time_limit is None


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"steps": []}, r"model\.steps: "),
        ({"steps": [{"command": ["true"]}], "command": ["true"]}, "command and steps"),
        ({"steps": [{"command": ["true"]}, {"timeout": 1}]}, r"model\.steps\[2\]\.command: missing"),
        ({"steps": [{"command": ["true"], "collapse": ["x"]}]}, r"belongs under \[model\]"),
        ({"steps": [{"command": ["true"]}, {"command": ["no-such-post"]}]}, r"steps\[2\]\.command: .*not found"),
    ],
)
def test_bad_steps(table, words):
    with pytest.raises(rd.InputError, match=words):
        rd.run(study(table))


def two_steps(post, **keys):
    solve = solver("note(); open('job.dat', 'w').write(repr(R - S))")
    return study({"steps": [solve, {"command": shell(post)}], **keys}, verify=False, speculate=False)


@pytest.mark.slow
def test_a_study_with_an_edited_step_runs_no_solver():
    first = solved(two_steps("cp job.dat outputs.json", keep="all"), "s.zarr", 2)
    runs = len(calls())
    halved = solved(two_steps("""awk '{printf "%.17g", $1 / 2}' job.dat > outputs.json""", keep="all"), "s.zarr", 2)
    assert (halved["beta"], halved["evaluations"], len(calls())) == (approx(ROOT5), 0, runs)
    assert halved["outputs"]["output"] == first["outputs"]["output"] / 2
    shifted = solved(two_steps("""awk '{printf "%.17g", $1 - 25}' job.dat > outputs.json""", keep="all"), "s.zarr", 2)
    assert (shifted["beta"], repeated()) == (approx(ROOT5 / 2), 0)


@pytest.mark.slow
def test_an_edit_that_leaves_g_alone_asks_for_no_new_point():
    def content(post):
        model = {"steps": [{"command": ["./solve.sh"]}, {"command": shell(post)}], "templates": {"in": "in.j2"}}
        return study(model | {"limit_state": "R - output", "keep": "all"}, verify=False)

    step("solve", "cp in job.dat"), Path("in.j2").write_text("{{ S }}")
    first = solved(content("cp job.dat outputs.json"), "s.zarr", 1)
    runs = Path("steps.log").read_text()
    Path("post.sh").write_text("cp job.dat outputs.json")
    solved(content("sh {study_dir}/post.sh"), "s.zarr", 1)
    Path("post.sh").write_text("cat job.dat > outputs.json")
    again = solved(content("sh {study_dir}/post.sh"), "s.zarr", 1)
    assert (again["beta"], again["evaluations"], Path("steps.log").read_text()) == (first["beta"], 0, runs)


@pytest.mark.slow
def test_every_kept_folder_goes_through_an_edited_step_unless_the_first_fails():
    def posts(post):
        Path("posts").write_text("")
        solved(two_steps(f"echo >> {Path.cwd()}/posts; {post}", keep="all", retries=0), "s.zarr", 2)
        return Path("posts").read_text().count("\n")

    Path("posts").touch()
    for mean in (140, 160):  # runs that no later search asks for
        solved(
            two_steps("cp job.dat outputs.json", keep="all") | {"variables": RS | {"S": normal(mean, 7)}}, "s.zarr", 2
        )
    kept = len(calls())
    assert posts("cat job.dat > outputs.json") == len(calls()) >= kept
    runs = len(calls())
    assert posts("false") <= 1 + 3 + len(calls()) - runs
    assert repeated() == 0


@pytest.mark.slow
def test_a_licence_that_a_later_step_waits_for_costs_no_solver_run():
    post = f"if mkdir {Path.cwd()}/once; then echo no licence; else cp job.dat outputs.json; fi"
    result = solved(two_steps(post, transient="no licence", keep="none"), "s.zarr", 1)
    assert (result["beta"], result["failed_evaluations"], repeated()) == (approx(ROOT5), 0, 0)
    assert os.listdir("s.zarr/runs") == []


@pytest.mark.slow
def test_without_the_folders_the_solver_runs_again_and_the_log_says_what_to_keep(caplog):
    solved(two_steps("cp job.dat outputs.json"), "s.zarr", 1)
    assert solved(two_steps("cat job.dat > outputs.json"), "s.zarr", 1)["beta"] == approx(ROOT5)
    assert (repeated() > 0, 'keep = "all"' in caplog.text) == (True, True)


@pytest.mark.slow
def test_a_killed_driver_repeats_no_finished_solver_step():
    here = Path.cwd()
    post = f"if [ ! -e {here}/go ]; then echo $$ >> {here}/waiting; sleep 600; fi; cp job.dat outputs.json"
    file = write(two_steps(post))
    with launch("run", file, "--workers", 2) as driver:
        until(lambda: Path("waiting").exists() and len(Path("waiting").read_text().split()) == 2)
        driver.send_signal(signal.SIGKILL)
    until(lambda: all(is_gone(int(pid)) for pid in Path("waiting").read_text().split()))
    Path("go").touch()
    assert (solved(file, "case.zarr", 2)["beta"], repeated()) == (approx(ROOT5), 0)
