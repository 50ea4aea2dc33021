"""Runs that somebody else makes, and the ways in which people hand them in."""

import csv
import json
import random
import shutil
from pathlib import Path

import openpyxl
import pytest

import reliability_dask as rd
from reliability_dask.store import read_snapshot
from tests.support.studies import ROOT5, RS, cli, lognormal, normal, script, solved, study, write

PENDING = Path("out/pending.csv")


def margin(R, S):
    return R - S**2 / 150


def offline(variables=RS, model=None, **keys):
    write(study({"offline": "out", **(model or {})}, variables, **keys))


def run(workers=8, *more):
    return cli("run", "study.toml", "--workers", workers, "--json", *more)


def pending():
    with PENDING.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def answered(function=margin):
    return [row | {"g": function(**{k: float(v) for k, v in row.items() if k != "run"})} for row in pending()]


def save(rows, path=PENDING, **dialect):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list({key: None for row in rows for key in row}), **dialect)
        writer.writeheader()
        writer.writerows(rows)


def finish(hand_in=lambda: save(answered()), workers=8):
    """The cases, and the sizes of the batches."""
    sizes = []
    while (ran := run(workers)).exit_code == 75:
        sizes.append(len(pending()))
        assert len(sizes) < 60
        hand_in()
    assert ran.exit_code == 0, ran.output
    assert not PENDING.exists()
    assert max(sizes, default=0) <= workers
    return json.loads(ran.stdout)["cases"], sizes


def stored():
    return list(read_snapshot("case.zarr").evaluations())


@pytest.mark.slow
@pytest.mark.parametrize(
    "analysis",
    [
        {"method": "sorm", "verify": False},
        {"method": "probability"},
        {"method": "inverse-form", "target_beta": 2.0, "verify": False},
        {"method": "contour", "target_beta": 2.0, "points": 12},
    ],
    ids=lambda analysis: analysis["method"],
)
def test_a_method_comes_to_the_answer_that_workers_give(analysis):
    offline(**analysis)
    (case,), sizes = finish(workers=16)
    direct = solved(study(margin, **analysis), workers=16)
    assert [case["beta"], case.get("g")] == pytest.approx([direct["beta"], direct.get("g")], abs=1e-3)
    assert len(stored()) == sum(sizes) == case["evaluations"]


@pytest.mark.slow
def test_a_design_and_a_sweep():
    keys = {"method": "design", "solve_for": "k", "bounds": [0.5, 3], "verify": False}
    offline(parameters={"k": 1.5}, sweep={"grid": {"target_beta": [0.0, ROOT5]}}, **keys)
    cases, _ = finish(lambda: save(answered(lambda R, S, k: k * R - S)), workers=32)
    assert [case["design"]["k"] for case in cases] == pytest.approx([0.75, 1.0], abs=2e-3)
    assert cli("report", "case.zarr", "--output", "report.html").exit_code == 0


@pytest.mark.slow
def test_a_sweep_fills_its_batches():
    offline(parameters={"k": 1.0}, sweep={"grid": {"k": [1 + i / 20 for i in range(12)]}}, verify=False)
    cases, sizes = finish(lambda: save(answered(lambda R, S, k: k * R - S)), workers=16)
    assert cases[0]["beta"] == pytest.approx(ROOT5, abs=1e-3)
    assert sizes[:2] == [16, 16]
    assert len(stored()) == sum(sizes)


@pytest.mark.slow
def test_a_checked_sweep_handed_in_by_parts_drops_no_run_that_is_out():
    offline(parameters={"k": 1.0}, sweep={"grid": {"k": [1, 1.1, 1.2]}}, target_beta=2.7)
    still_out = set()

    def hand_in():
        rows = answered(lambda R, S, k: k * R - S)
        assert still_out <= {row["run"] for row in rows}
        kept_back = [] if still_out else rows[1::2]
        still_out.clear()
        still_out.update(row["run"] for row in kept_back)
        save([row for row in rows if row not in kept_back])

    cases, _ = finish(hand_in, workers=32)
    assert [case["headline"]["meets_target"] for case in cases] == [False, True, True]
    assert len(stored()) == len({run.key for run in stored()}) == sum(case["evaluations"] for case in cases)


def test_a_probability_of_six_variables_takes_few_exchanges():
    variables = {f"x{i}": lognormal(120, 0.1) for i in range(1, 5)} | {"x5": lognormal(50, 0.2), "x6": normal(40, 8)}
    offline(variables, method="probability")

    def frame(x1, x2, x3, x4, x5, x6):
        return x1 + 2 * x2 + 2 * x3 + x4 - 5 * x5 - 5 * x6

    (case,), sizes = finish(lambda: save(answered(frame)), workers=32)
    exact = rd.Probability("x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6", variables, sampling={"cov": 0.02}).run()
    assert case["failure_probability"] == pytest.approx(exact.failure_probability, rel=0.3)
    assert case["sampling"]["trusted"]
    assert len(sizes) <= 4


@pytest.mark.slow
def test_parts_in_any_order_from_a_spreadsheet_give_the_same_answer():
    offline(method="probability")
    (clean,), _ = finish(workers=16)
    shutil.rmtree("case.zarr")
    shutil.rmtree("out")
    rng, earlier = random.Random(0), []

    def hand_in():
        rows = answered()
        rows = rng.sample(rows, max(1, len(rows) * 2 // 3)) + earlier[:2]
        earlier[:] = rows
        cells = [{k: f"{float(v):.{15 if k == 'g' else 4}g}".replace(".", ",") for k, v in r.items()} for r in rows]
        save(cells, delimiter=";")

    (case,), sizes = finish(hand_in, workers=16)
    assert case["beta"] == pytest.approx(clean["beta"], abs=1e-6)
    assert case["evaluations"] == clean["evaluations"] == len(stored())
    assert len(list(Path("out/received").iterdir())) == len(sizes)


def test_what_is_awaited_stays_and_status_names_it():
    offline(verify=False)
    first = run()
    assert (first.exit_code, list(pending()[0])) == (75, ["run", "R", "S"])
    assert "out/pending.csv" in first.stderr
    table, rows = PENDING.read_bytes(), answered()
    assert (cli("run", "study.toml").exit_code, PENDING.read_bytes()) == (75, table)
    save([rows[0], *(row | {"g": ""} for row in rows[1:])])
    handed_in = PENDING.read_bytes()
    assert run().exit_code == 75
    assert answered() == rows[1:]
    assert [path.read_bytes() for path in Path("out/received").iterdir()] == [handed_in]
    status = json.loads(cli("status", "case.zarr", "--json").stdout)
    assert (status["state"], status["awaited"]["runs"]) == ("awaiting", [int(row["run"]) for row in rows[1:]])
    assert "Awaited" in cli("status", "case.zarr").stdout


def test_a_workbook_beside_the_table_may_stay_there():
    offline(verify=False)
    book = openpyxl.Workbook()
    book.active.append(["run", "g [MPa]", "remark"])

    def hand_in():
        for row in answered():
            book.active.append([int(row["run"]), row["g"], "checked"])
        book.save("out/results.xlsx")

    (case,), sizes = finish(hand_in)
    assert case["beta"] == pytest.approx(solved(study("R - S**2 / 150", verify=False))["beta"], abs=1e-3)
    assert len(stored()) == sum(sizes)


@pytest.mark.parametrize("column", ["status", "g"])
def test_failed_and_collapsed_runs_are_not_asked_for_again(column):
    offline(method="probability")
    run(16)
    rows = answered()
    marked = [row | {"g": ""} | {column: word} for row, word in zip(rows, ["Failed", "collapsed"], strict=False)]
    for part in (marked[:1], marked[:1], marked):  # a failure first, while nothing shows that the model works
        save(part)
        assert run(16).exit_code == 75
    assert answered() == rows[2:]
    assert [(each.attempt.failed, each.attempt.collapsed) for each in stored()] == [(True, False), (False, True)]
    save(rows[:1])  # it has worked after all
    run(16)
    assert stored()[-1].attempt.outputs["g"] == rows[0]["g"]


@pytest.mark.slow
def test_where_every_run_fails_it_ends_and_then_asks_again():
    offline(verify=False)
    for _ in range(30):
        if (ran := run()).exit_code != 75:
            break
        save([row | {"status": "failed"} for row in pending()])
    assert json.loads(ran.stdout)["cases"][0]["status"] == "model-failed"
    assert finish()[0][0]["status"] == "converged"


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda row: row | {"g": row["g"] + 1}, "was handed in before"),
        (lambda row: row | {"run": 999}, "no run 999"),
        (lambda row: row | {"run": ""}, "no run number"),
        (lambda row: row | {"R": float(row["R"]) + 7.25}, "whole rows were sorted"),
        (lambda row: row | {"g": "12 MPa"}, "not a number"),
        (lambda row: row | {"status": "so-so"}, "not known"),
    ],
)
def test_a_doubtful_row_is_refused_and_nothing_changes(edit, words):
    offline(verify=False)
    run()
    rows = answered()
    save(rows[:1])
    run()
    save([*rows[1:], edit(rows[0])])
    table, ran = PENDING.read_bytes(), run()
    assert (ran.exit_code, PENDING.read_bytes(), len(stored())) == (2, table, 1)
    assert words in ran.stderr


def with_decks(**keys):
    script("deck.j2", "load {{ S }}\n")
    outputs = {"stress": {"file": "job.out", "pattern": r"stress (\S+)"}}
    model = {"templates": {"job.inp": "deck.j2"}, "outputs": outputs, "limit_state": "R - stress", **keys}
    offline(model=model, verify=False)


def solve_in_folders():
    for folder in (Path("out", row["run"]) for row in pending()):
        load = float((folder / "job.inp").read_text().split()[1])
        (folder / "job.out").write_text(f"stress {load!r}\nhalf {load / 2!r}\ndone\n")


@pytest.mark.slow
def test_the_solvers_files_are_read_and_read_again_after_an_edit():
    with_decks()
    (case,), _ = finish(solve_in_folders)
    assert case["beta"] == pytest.approx(ROOT5, abs=1e-3)
    count = len({each.key for each in stored()})
    with_decks(outputs={"stress": {"file": "job.out", "pattern": r"half (\S+)"}})
    run()
    assert len({each.key for each in stored() if each.attempt.outputs["stress"] < each.inputs["S"]}) == count
    assert len(list(Path("out").glob("*/job.out"))) == count


def test_an_unfinished_file_is_still_awaited_and_a_row_outweighs_a_folder():
    with_decks(require=[{"file": "job.out", "pattern": "done"}])
    run()
    rows = pending()
    for row, text in zip(rows, ["stress 1\n", "stress 1\ndone\n"], strict=False):
        Path("out", row["run"], "job.out").write_text(text)
    save([rows[1] | {"status": "failed"}])
    assert "still awaited" in run().stderr
    assert run().exit_code == 75
    assert pending()[0] == rows[0]
    assert [each.attempt.failed for each in stored()] == [True]


def test_a_result_of_an_earlier_deck_is_refused():
    with_decks()
    run()
    solve_in_folders()
    script("deck.j2", "load {{ 2 * S }}\n")
    assert "before the model's files changed" in run().stderr
    assert not stored()
    run(8, "--accept-model-change")
    assert stored()


def test_what_cannot_be_done_offline_is_refused():
    offline()
    for command in (["check", "--probe"], ["submit"], ["run", write(study() | {"name": "other"}, "other.toml")]):
        ran = cli(*command, "study.toml")
        assert (ran.exit_code, "model.offline" in ran.stderr) == (2, True)
    with pytest.raises(rd.InputError, match="Give it a store"):
        rd.run("study.toml")
    with pytest.raises(rd.RunStopped, match="Waiting for"):
        rd.run("study.toml", "case.zarr")
    with pytest.raises(rd.InputError, match="a folder of its own"):
        rd.run(study({"offline": "."}), "other.zarr")
