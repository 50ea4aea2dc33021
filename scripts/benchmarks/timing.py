"""The processor time of a method's steps, apart from the driver's."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from reliability_dask.driver.cases import case_run


@contextmanager
def timed_steps() -> Iterator[list[float]]:
    seconds = list[float]()

    class Timed(case_run.Running):
        def step(self, *arguments: Any) -> Any:
            before, iterations = time.thread_time(), super().step(*arguments)
            seconds.append(time.thread_time() - before)
            return iterations

    with mock.patch.object(case_run, "Running", Timed):
        yield seconds
