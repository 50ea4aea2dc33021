"""Sick hosts and outages, on real Dask workers and threads."""

import json
import logging
import os
import threading
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from pytest import approx

import reliability_dask as rd
from reliability_dask.driver.scheduling import host_health, triage
from tests.clusters.shell_sweep import SHIFTS, assert_unharmed, logged, shell, sweep
from tests.support.studies import ROOT5, cases, cli, launch, solved, study, until, write

FIFTH = "awk '{ exit $3 != 5 }' in"  # whether this run is of that case
OUTAGE = '[ -e $here/down ] && [ $(done_so_far) -ge 45 ] && fail 3 "Licence server is down"'


@pytest.fixture
def outage():
    """It begins after 45 good runs, and lasts while the file is there."""
    (down := Path("down")).touch()
    return down


@pytest.fixture(scope="module")
def three_nodes():
    """Workers of two slots each. The second has SICK set in its environment."""
    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=3, threads_per_worker=2, **address)
    with cluster, Client(cluster, set_as_default=False) as client:
        client.run(lambda: os.environ.update(SICK="1"), workers=[cluster.workers[1].worker_address])
        yield client


@pytest.mark.slow
def test_a_node_that_lacks_a_library_is_named_and_set_aside(three_nodes, caplog):
    content = sweep(shell('[ -n "$SICK" ] && fail 127 "libfoo.so: cannot open shared object file"'))
    assert_unharmed(rd.run(content, "s.zarr", three_nodes).to_dict()["cases"])
    assert 0 < logged()["failed"] <= 12
    (named,) = (message for message in caplog.messages if "set aside" in message)
    assert "(worker 1)" in named
    assert "libfoo.so" in named


@pytest.mark.slow
def test_a_node_that_lacks_the_program(three_nodes, caplog):
    content = sweep(shell("") | {"command": ["own-solver"]})
    Path("bin").mkdir()
    Path("bin/own-solver").write_text("#!/bin/sh\n" + Path("solver.sh").read_text())
    Path("bin/own-solver").chmod(0o755)
    path = f"{Path('bin').absolute()}:{os.environ['PATH']}"
    three_nodes.run(lambda: os.environ.get("SICK") or os.environ.update(PATH=path))
    assert_unharmed(rd.run(content, "s.zarr", three_nodes).to_dict()["cases"])
    assert any("(worker 1)" in message and "set aside" in message for message in caplog.messages)


@pytest.mark.slow
def test_a_node_on_which_a_python_model_raises(three_nodes):
    def model(R, S, k):
        if "SICK" in os.environ:
            raise ImportError("no module named solver")
        return R - S - k

    assert_unharmed(rd.run(sweep(model), None, three_nodes).to_dict()["cases"])
    (single,) = rd.run(study(model, parameters={"k": 0}), None, three_nodes).to_dict()["cases"]
    assert (single["beta"], single["failed_evaluations"]) == (approx(ROOT5), 0)


@pytest.mark.slow
def test_a_node_that_is_mended_is_used_again(three_nodes, monkeypatch, caplog):
    monkeypatch.setattr(host_health, "FIRST_QUARANTINE", 0.02)
    caplog.set_level(logging.INFO, "reliability_dask")
    mender = logging.Handler()
    mender.emit = lambda record: "set aside" in record.getMessage() and Path("mended").touch()
    monkeypatch.setattr(triage.log, "handlers", [mender])
    sick = '[ -n "$SICK" ] && { [ -e $here/mended ] || fail 127 x; note mended; }'
    assert_unharmed(rd.run(sweep(shell(f"{sick}; sleep 0.05")), None, three_nodes).to_dict()["cases"])
    assert logged()["mended"] > 3
    assert any("works again" in message for message in caplog.messages)


@pytest.mark.slow
def test_a_model_that_fails_on_every_node_is_the_models_fault(three_nodes, caplog):
    region = f"{FIFTH} && fail 1 diverged"
    found = rd.run(sweep(shell(region)), None, three_nodes).to_dict()["cases"]
    assert [case["status"] for case in found] == ["model-failed" if k == 5 else "converged" for k in SHIFTS]
    assert found[5]["failed_evaluations"] == logged()["failed"]
    assert logged()["ok"] <= sum(case["evaluations"] - case["failed_evaluations"] for case in found) + 4  # canaries
    assert not [message for message in caplog.messages if "set aside" in message or "outage" in message]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"transient": ["Licence server"]}], ids=["unforeseen", "transient"])
def test_an_outage_that_lasts_stops_with_75_and_the_same_command_finishes(outage, keys):
    file = write(sweep(shell(OUTAGE, **keys), cluster={"max_outage": 1.5}))
    with pytest.raises(rd.RunStopped, match=r"(?s)outage.*Licence server"):
        cases(file, "s.zarr")
    assert logged()["failed"] <= 60
    assert {result.status for result in rd.load("s.zarr")} == {"converged", "pending"}
    outage.unlink()
    assert_unharmed(cases(file, "s.zarr"))


@pytest.mark.slow
def test_an_outage_shows_in_status_and_the_run_goes_on_by_itself(outage):
    driver = launch("run", write(sweep(shell(OUTAGE))), "--workers", 4, "--json")
    try:
        until(lambda: logged()["failed"])
        seen = until(lambda: json.loads(cli("status", "case.zarr", "--json").stdout)["outage"])
        assert "Licence server is down" in seen["reason"]
        assert "outage" in cli("status", "case.zarr").stdout
        outage.unlink()
        output, errors = driver.communicate(timeout=120)
    finally:
        driver.kill()
    assert (driver.returncode, "An outage" in errors, "outage is over" in errors) == (0, True, True)
    assert_unharmed(json.loads(output)["cases"])
    assert not list(Path("case.zarr/runs").glob("canary-*"))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("good", [1, 3, 6])
def test_an_outage_in_a_single_search_costs_it_nothing(workers, good, monkeypatch):
    monkeypatch.setattr(host_health, "LONGEST_PAUSE", 0.01)
    lock, made = threading.Lock(), []

    def model(R, S):
        with lock:
            made.append(R)
            if good < len(made) <= good + 9:
                raise SystemExit(3)
        return R**1.1 - S**1.2

    troubled = solved(study(model, search="hlrf"), workers=workers)
    calm = solved(study(lambda R, S: R**1.1 - S**1.2, search="hlrf"), workers=workers)
    keys = ("beta", "evaluations", "failed_evaluations")
    assert [troubled[key] for key in keys] == [calm[key] for key in keys]


@pytest.mark.slow
def test_too_few_licences_only_slow_the_study():
    seat = 'mkdir $here/seat 2>/dev/null || fail 1 "No licence is free"; sleep 0.01; rmdir $here/seat'
    found = cases(sweep(shell(seat, transient=["No licence"], retries=0)))
    assert_unharmed(found)
    assert 0 < logged()["failed"] < logged()["ok"] == sum(case["evaluations"] for case in found)


@pytest.mark.slow
def test_a_point_that_is_always_transient_holds_up_no_other_case():
    content = sweep(shell(f"{FIFTH} && fail 1 Licence", transient=["Licence"]), cluster={"max_outage": 1})
    with pytest.raises(rd.RunStopped, match="outage"):
        cases(content, "s.zarr")
    assert [result.status for result in rd.load("s.zarr")] == ["pending" if k == 5 else "converged" for k in SHIFTS]


@pytest.mark.slow
def test_a_collapse_is_no_sign_of_trouble(caplog):
    made = []

    def model(R, S):
        made.append((R, S))
        if R < S:
            raise rd.Collapse
        return R - S

    result = solved(study(model, sampling={"cov": 0.2, "surrogate": False}))
    assert result["collapsed_evaluations"] > 16
    assert (len(set(made)), result["failed_evaluations"]) == (len(made), 0)
    assert not [message for message in caplog.messages if "outage" in message]


@pytest.mark.slow
def test_retry_failed_goes_back_to_the_first_sample_that_crashed():
    made, crashed = [], []

    def model(R, S):
        made.append((R, S))
        if len(made) > 30 and len(made) % 6 == 0 and len(crashed) < 20:
            crashed.append((R, S))
            raise OSError("the disk was away")
        return R - S

    content = study(model, method="probability", sampling={"cov": 0.01, "max_evaluations": 240, "surrogate": False}) | {
        "model": {"python": model, "version": "1"}
    }
    assert solved(content, "s.zarr", 1)["sampling"]["crashed"] == len(crashed) == 20
    before = len(made)
    assert solved(content, "s.zarr", 3, retry_failed=True, accept_model_change=True)["sampling"]["crashed"] == 0
    assert crashed[0] in made[before:]
    assert set(made[:before]) & set(made[before:]) <= set(crashed)
