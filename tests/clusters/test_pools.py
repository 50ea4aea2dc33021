import logging
import os
import re
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

import dask
import psutil
import pytest
from cryptography import x509
from dask.utils import key_split
from distributed import Client, LocalCluster, Security, get_task_stream, get_worker
from pytest import approx

import reliability_dask as rd
from reliability_dask.clusters import network, open_pool, own, planned_width, worker_processes
from reliability_dask.clusters.executors import ExecutorPool
from reliability_dask.clusters.tasks import Packed
from reliability_dask.driver.scheduling import workers
from reliability_dask.records.inputs.cluster_settings import ClusterSettings
from tests.clusters.shell_sweep import assert_unharmed, sweep
from tests.support.studies import ROOT5, cli, is_gone, launch, script, study, until, write

MARGIN = study(lambda R, S: R - S)


def listening():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return {each.laddr for process in processes for each in process.net_connections() if each.status == "LISTEN"}


@pytest.mark.slow
def test_a_client_and_a_process_pool(client):
    assert rd.run(MARGIN, executor=client)[0].beta == approx(ROOT5)
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert rd.run(MARGIN, executor=executor)[0].beta == approx(ROOT5)
    assert client.status == "running"


def test_with_no_executor_a_local_cluster_starts_and_ends():
    before = set(psutil.Process().children())
    result = rd.run(study(lambda R, S: (Path(f"pid{os.getpid()}").touch(), R - S)[1]), workers=2)[0]
    assert result.beta == approx(ROOT5)
    assert len({*Path().glob("pid*")} - {Path(f"pid{os.getpid()}")}) == 2
    assert set(psutil.Process().children()) <= before


@pytest.mark.slow
def test_our_cluster_is_on_loopback_and_refuses_strangers():
    before = listening()
    with open_pool(ClusterSettings(workers=1), executor=None, scheduler=None, supervised=True, job_dir=Path()) as pool:
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        address = pool._scheduler.address
        for stranger in (
            {"address": address, "security": Security.temporary()},
            {"address": address.replace("tls", "tcp")},
        ):
            with pytest.raises(Exception, match=r"(?i)certificate|timed out|reset|closed"):
                Client(**stranger, timeout=1, set_as_default=False)


@pytest.mark.slow
def test_a_worker_that_hangs_before_its_first_run_is_replaced(monkeypatch):
    with open_pool(ClusterSettings(workers=1), executor=None, scheduler=None, supervised=True, job_dir=Path()) as pool:
        pool.warm_up(None, lambda: False)
        (member,) = pool._members.values()
        psutil.Process(member.pid).suspend()
        monkeypatch.setattr(own, "GATHER_SECONDS", 1.0)
        limit = time.monotonic() + 60
        pool.warm_up(print, lambda: time.monotonic() > limit)
        until(lambda: is_gone(member.pid), 10)
        until(lambda: not pool.wait(0.05) and pool.hosts)


@pytest.mark.slow
@pytest.mark.parametrize("is_borrowed", [False, True])
def test_every_evaluation_is_one_dask_task(is_borrowed, client, monkeypatch):
    """By the task stream, which is what the dashboard draws."""
    seen = []

    @contextmanager
    def watched(*arguments, **options):
        with open_pool(*arguments, **options) as pool, get_task_stream(pool._client) as stream:
            yield pool
        seen.extend(key_split(task["key"]) for task in stream.data)

    monkeypatch.setattr(workers, "open_pool", watched)
    content = study(lambda R, S: R - S, search="hlrf")
    (result,) = rd.run(content, executor=client if is_borrowed else None, workers=2)
    assert seen == ["evaluation"] * result.evaluations != []


@pytest.mark.slow
def test_the_dashboard_is_served_on_loopback_and_shows_evaluations(caplog):
    pull_session = pytest.importorskip("bokeh.client").pull_session
    caplog.set_level(logging.INFO, "reliability_dask")
    settings = ClusterSettings(workers=1, dashboard=True)
    with open_pool(settings, executor=None, scheduler=None, supervised=True, job_dir=Path()) as pool:
        link = re.search(r"http://127.0.0.1:\d+/status", caplog.text)[0]
        assert {address.ip for address in listening()} == {"127.0.0.1"}
        pool.warm_up(None, lambda: False)
        pool.submit(0, Packed(lambda cancelled: until(cancelled)), next(iter(pool.hosts)), None)

        def shown():
            with pull_session(url=link) as session:
                return str([model.data for model in session.document.models if hasattr(model, "column_names")])

        until(lambda: "'evaluation'" in shown(), 60)


def test_a_dashboard_without_bokeh_is_bad_input(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(rd.InputError, match=r"cluster.dashboard.*Bokeh"):
        rd.run(MARGIN | {"cluster": {"dashboard": True}}, workers=1)


@pytest.mark.slow
def test_an_adaptive_cluster_grows_from_nothing_though_only_its_address_is_known():
    def model(R, S, k):
        time.sleep(0.2)
        Path(f"on-{get_worker().name}").touch()
        return R - S - k

    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **address) as cluster:
        cluster.adapt(maximum=4, interval="100ms", target_duration="10ms", wait_count=1000)
        with Client(cluster.scheduler_address, set_as_default=False) as client:
            assert_unharmed(rd.run(sweep(model, range(8)), executor=client).to_dict()["cases"])
    assert len(list(Path().glob("on-*"))) == 4


def test_signals_do_not_make_a_wait_outlast_its_timeout():
    run, is_over = threading.Event(), threading.Event()

    def pester():
        limit = time.monotonic() + 10
        while not is_over.wait(0.001) and time.monotonic() < limit:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGWINCH)
        run.set()

    before = signal.signal(signal.SIGWINCH, lambda *_: time.sleep(0.0005))
    with ThreadPoolExecutor(2) as threads, ExecutorPool(threads, 1) as pool:
        pool.submit(0, lambda _: run.wait(), "here", None)
        threads.submit(pester)
        ended = [each for _ in range(100) for each in pool.wait(0.002)]
        is_over.set()
    signal.signal(signal.SIGWINCH, before)
    assert not ended


def test_the_credentials_hold_on_a_node_whose_clock_is_hours_behind():
    certificate = x509.load_pem_x509_certificate(network.new_credentials()["certificate"].encode())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(hours=12)


def test_the_width_follows_the_cores_that_may_be_used():
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert planned_width(ClusterSettings()) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize("variable", ["NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC"])
def test_the_width_follows_the_cores_that_a_job_was_granted(variable, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setenv(variable, "1")
    assert planned_width(ClusterSettings()) == 1


@pytest.mark.slow
def test_a_scheduler_with_no_workers_says_so():
    content = study({"command": ["true"]}, cluster={"max_outage": 1})
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        stopped = cli("run", write(content), "--scheduler", cluster.scheduler_address)
    assert (stopped.exit_code, "no workers" in stopped.stderr) == (75, True)


def test_workers_that_cannot_start_say_why(monkeypatch):
    monkeypatch.setattr(worker_processes, "WORKER", ("sh", "-c", "echo no licence; exit 1"))
    with pytest.raises(rd.RunStopped, match=r"(?s)no workers.*no licence"):
        rd.run(MARGIN, workers=1)


@pytest.mark.slow
def test_a_worker_that_cannot_be_called_back_is_reported(monkeypatch):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "3s"}):
        closed.bind(("127.0.0.1", 0))
        source = f"""if True:
            import distributed, functools
            from reliability_dask.clusters import worker
            address = "tls://127.0.0.1:{closed.getsockname()[1]}"
            distributed.Worker = functools.partial(distributed.Worker, contact_address=address)
            worker.main("-")
        """
        monkeypatch.setattr(worker_processes, "WORKER", (sys.executable, "-c", source))
        with pytest.raises(rd.RunStopped, match=r"cannot be reached.*cluster.interface"):
            rd.run(MARGIN, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("address", ["http://127.0.0.1:8787", "127.0.0.1:port"])
def test_a_malformed_scheduler_address_is_bad_input(address):
    refused = launch("run", write(study({"command": ["true"]})), "--scheduler", address)
    errors = refused.communicate()[1]
    assert (refused.returncode, "Cannot reach" in errors, "Traceback" in errors) == (2, True, False)


@pytest.mark.slow
def test_every_slot_has_imported_the_model_before_the_first_run():
    source = """
        def note(word):
            with open("calls.log", "a") as log:
                log.write(word + " ")
        note("import")
        def g(R, S):
            note("run")
            return R - S
    """
    rd.run(study({"python": script("model.py", source) + ":g"}), workers=5)
    assert "run import" not in Path("calls.log").read_text()
