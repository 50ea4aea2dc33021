"""The dispatcher on a made-up cluster, whose runs end in any order."""

import random
from collections import Counter
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from reliability_dask.clusters.members import Member, MemberPool
from reliability_dask.driver.known.ledger import Ledger, point_key
from reliability_dask.driver.scheduling import host_health
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.records.findings.evaluation import Attempt, Failure, Origin
from reliability_dask.records.inputs.cluster_settings import ClusterSettings
from reliability_dask.store import open_store
from reliability_dask.study import load_study
from tests.support.studies import normal, study


class MadeUp(MemberPool):
    """`fault` says how a run fails as it starts, if it does. `end` decides which ends next."""

    def __init__(self, slots, fault):
        super().__init__()
        self.fault, self.started, self.cancelled, self.outcomes = fault, [], [], {}
        for host, count in enumerate(slots):
            self.add(f"n{host}", count)

    def add(self, host, slots):
        self._join(Member(host, host, host, slots))

    @property
    def width(self):
        return sum(self.hosts.values())

    def _start(self, token, task, host, seconds, *, pinned):
        assert self._place(token, host, seconds)
        (job,) = task.args
        failure = self.fault(host, job.inputs["x"])
        self.started.append(SimpleNamespace(host=host, x=job.inputs["x"], key=job.key, failure=failure, token=token))
        self.outcomes[token] = Attempt(None if failure else {"output": 1.0}, failure, 0.0, 1.0)
        return Future()

    def end(self, choose=min):
        if self.outcomes:
            token = choose(list(self.outcomes))
            self._running[token].set_result(self.outcomes.pop(token))

    def cancel(self, token):
        self.cancelled.append(token)
        self.outcomes[token] = Attempt(None, Failure("cancelled", ""), 0.0, 0.0)

    def close(self):
        pass


class Bench:
    def __init__(self, pool):
        loaded, store = load_study(study(lambda x: x, {"x": normal()})), open_store(None)
        store.declare(loaded.record)
        self.pool, self.ledger, self.heard = pool, Ledger(loaded.model, store), {}
        self.dispatcher = Dispatcher(
            SimpleNamespace(pool=pool, start=lambda: pool, settings=ClusterSettings(), in_chain=False)
        )

    def ask(self, *points):
        for x in points:
            self.dispatcher.request(self.ledger, key(x), {"x": float(x)}, Origin("case"), (x,), self)

    def receive(self, key, attempt):
        assert key not in self.heard
        self.heard[key] = attempt

    def step(self, choose=min):
        self.dispatcher.send()
        self.pool.end(choose)
        self.dispatcher.collect(0, lambda: False)

    def settle(self, points, choose=min):
        self.ask(*points)
        for _ in range(2000):
            if all(key(x) in self.heard for x in points):
                return
            self.step(choose)
        pytest.fail(f"it is stuck, after {self.pool.started[-9:]}")


def key(x):
    return point_key({"x": float(x)})


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(host_health, "LONGEST_PAUSE", 0.0)
    made = []
    yield lambda *arguments: made.append(Bench(MadeUp(*arguments))) or made[-1]
    for each in made:
        each.ledger.store.close()


KINDS = st.sampled_from(["exit", "exception", "timeout"])


@pytest.mark.slow
@settings(max_examples=60, phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    slots=st.lists(st.integers(1, 4), min_size=1, max_size=4),
    is_one_sick=st.booleans(),
    outage_after=st.none() | st.integers(1, 40),
    region=st.sets(st.integers(1, 40), max_size=25),
    kinds=st.tuples(KINDS, KINDS | st.just("transient")),
    batch=st.integers(1, 40),
    seed=st.integers(0, 99),
)
def test_every_point_is_settled_and_the_model_answers_only_for_its_own_failures(
    bench, slots, is_one_sick, outage_after, region, kinds, batch, seed
):
    def fault(host, x):
        if is_one_sick and len(slots) > 1 and host == "n0":
            return Failure(kinds[1], "no library")
        is_noticed = bool(made.dispatcher.troubles(made.ledger.store)["outage"])
        noticed.append(is_noticed)
        if is_in_outage and sum(noticed) < 3:
            return Failure(kinds[1], "no licence")
        return Failure(kinds[0], "diverged") if x in region else None

    made, noticed, is_in_outage, choose = bench(slots, fault), [], False, random.Random(seed).choice
    made.settle([0], choose)
    for first in range(1, 41, batch):
        is_in_outage |= outage_after is not None and first >= outage_after
        made.settle(range(first, min(41, first + batch)), choose)
    assert {x for x in range(41) if made.heard[key(x)].failed} == region
    recorded = [each.attempt.failure.message for each in made.ledger.store.evaluations() if each.attempt.failed]
    assert set(recorded) <= {"diverged"}
    runs = Counter(run.x for run in made.pool.started if not run.failure and not run.key.startswith("canary"))
    assert set(runs.values()) == {1}


@pytest.mark.slow
@pytest.mark.parametrize("slots", [[1], [4], [1, 1, 1], [2, 2, 2]])
@pytest.mark.parametrize("batch", [1, 8, 200])
def test_a_region_of_failure_costs_few_canaries(bench, slots, batch):
    made = bench(slots, lambda host, x: Failure("exit", "diverged") if x % 7 == 3 or 100 < x < 130 else None)
    for first in range(0, 200, batch):
        made.settle(range(first, first + batch))
    assert sum(run.key.startswith("canary") for run in made.pool.started) <= 5 + 2 * len(slots)


def test_a_retry_goes_to_another_host(bench):
    made = bench([1, 1], lambda host, x: Failure("exit", "diverged") if x == 1 else None)
    made.settle([0])
    made.settle([1])
    assert {run.host for run in made.pool.started if run.x == 1} == {"n0", "n1"}


def test_a_host_that_only_sometimes_fails_is_set_aside_too(bench, caplog):
    made = bench([2, 2, 2], lambda host, x: Failure("crash", "bad memory") if host == "n1" and x % 2 else None)
    made.settle(range(300))
    assert not any(attempt.failed for attempt in made.heard.values())
    assert sum(run.failure is not None for run in made.pool.started) <= 12
    assert "Runs fail on n1" in caplog.text


def test_a_host_that_joins_ends_what_seemed_an_outage(bench):
    made = bench([2], lambda host, x: Failure("exit", "no library") if host == "n0" and made.heard else None)
    made.settle([0])
    made.ask(1)
    while not made.dispatcher.troubles(made.ledger.store)["outage"]:
        made.step()
    made.pool.add("fresh", 1)
    made.settle([2, 3])
    assert made.ledger.spending["case"].failed == 0


def test_a_run_that_nobody_waits_for_goes_on_until_its_slot_is_needed(bench):
    made = bench([3], lambda host, x: None)
    made.ask(0, 1, 2)
    made.dispatcher.send()
    for x in (0, 1):
        made.dispatcher.withdraw(made.ledger, key(x), made)
    made.dispatcher.send()
    assert (made.pool.cancelled, made.dispatcher.unawaited(made.ledger, "case")) == ([], 2)
    made.ask(3)
    made.dispatcher.send()
    made.dispatcher.send()
    assert made.pool.cancelled == [made.pool.started[1].token]  # the younger
    for _ in range(4):
        made.step()
    assert [made.ledger.outcome(key(x)) is not None for x in range(4)] == [True, False, True, True]
