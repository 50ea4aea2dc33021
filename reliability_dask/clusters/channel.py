"""Tasks for the workers of our own cluster, sent as messages on the stream that each holds to the scheduler.

The driver has already chosen the slot, and wants no task merged, moved or repeated. As a task of Dask's, each would
still pass through a client, a graph and a separate fetch, at several times the cost of all else that the driver does.
"""

import pickle
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any

from reliability_dask.clusters.tasks import Call, Task, mark_cancelled

START, CANCEL, ENDED = "reliability-start", "reliability-cancel", "reliability-ended"


class Channel:
    """The driver's end."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._futures: dict[int, Future[Any]] = {}
        scheduler.stream_handlers[ENDED] = self._ended

    def start(self, token: int, task: Task, worker: str) -> Future[Any]:
        """Cancelling the returned future gives the task up."""
        message = {"op": START, "token": token, "task": pickle.dumps(task)}
        self._futures[token] = future = Future[Any]()
        future.add_done_callback(lambda _: self._futures.pop(token))
        self._scheduler.loop.add_callback(self._send, worker, message)
        return future

    def cancel(self, token: int, worker: str) -> None:
        self._scheduler.loop.add_callback(self._send, worker, {"op": CANCEL, "token": token})

    def dismiss(self, worker: str) -> None:
        """If it ever wakes, it finds the stream closed and ends."""
        self._scheduler.loop.add_callback(partial(self._scheduler.remove_worker, worker, stimulus_id="it hangs"))

    def _send(self, worker: str, message: dict[str, Any]) -> None:
        if worker in self._scheduler.stream_comms:  # else the pool is about to hear that it has gone
            self._scheduler.worker_send(worker, message)

    def _ended(self, token: int, outcome: bytes, **_: Any) -> None:
        if (future := self._futures.get(token)) is None:
            return
        with suppress(InvalidStateError):  # it has just been given up
            try:
                value, error = pickle.loads(outcome)
            except Exception as unreadable:
                value, error = None, unreadable
            future.set_result(value) if error is None else future.set_exception(error)


def dask_setup(worker: Any) -> None:
    """The worker's end. Dask calls this before the worker joins."""

    def is_orphan() -> bool:
        return worker.status.name != "running"

    def run(token: int, task: bytes) -> None:
        try:
            outcome = pickle.dumps((Call(str(token), pickle.loads(task))(is_orphan), None))
        except BaseException as error:  # its text is all that the driver needs, and can always be pickled
            outcome = pickle.dumps((None, RuntimeError(f"{type(error).__name__}: {error}")))
        worker.loop.add_callback(worker.batched_send, {"op": ENDED, "token": token, "outcome": outcome})

    worker.stream_handlers[START] = lambda token, task: worker.executor.submit(run, token, task)
    worker.stream_handlers[CANCEL] = lambda token: mark_cancelled(str(token))
