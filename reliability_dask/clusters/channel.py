"""Tasks for the workers of our own cluster, sent as messages on the stream that each holds to the scheduler.

The driver has already chosen the slot, and wants no task merged, moved or repeated. As a task of Dask's, each would
still pass through a client, a graph and a separate fetch, at several times the cost of all else that the driver does.
"""

import pickle
from collections import defaultdict, deque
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
        self._outbox: deque[tuple[str, dict[str, Any]]] = deque()
        self._is_woken = False
        scheduler.stream_handlers[ENDED] = self._ended

    def start(self, token: int, task: Task, worker: str) -> Future[Any]:
        """Cancelling the returned future gives the task up."""
        message = {"op": START, "token": token, "task": pickle.dumps(task)}
        self._futures[token] = future = Future[Any]()
        future.add_done_callback(lambda _: self._futures.pop(token))
        self._post(worker, message)
        return future

    def cancel(self, token: int, worker: str) -> None:
        self._post(worker, {"op": CANCEL, "token": token})

    def dismiss(self, worker: str) -> None:
        """If it ever wakes, it finds the stream closed and ends."""
        self._scheduler.loop.add_callback(partial(self._scheduler.remove_worker, worker, stimulus_id="it hangs"))

    def _post(self, worker: str, message: dict[str, Any]) -> None:
        """Messages that are posted together wake the scheduler's thread once."""
        self._outbox.append((worker, message))
        if not self._is_woken:
            self._is_woken = True
            self._scheduler.loop.add_callback(self._send_all)

    async def _send_all(self) -> None:
        """Past Dask's own batching, whose timers would delay each message and cost more than it does."""
        self._is_woken = False
        messages: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        while self._outbox:
            worker, message = self._outbox.popleft()
            messages[worker].append(message)
        for worker, own in messages.items():
            stream = self._scheduler.stream_comms.get(worker)
            if stream is None:  # the pool is about to hear that the worker has gone
                continue
            if stream.comm is None:  # it is still joining, and the stream keeps them until it has
                stream.send(*own)
            else:
                with suppress(OSError):  # the scheduler reads from the same connection, and will remove the worker
                    await stream.comm.write(own)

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
