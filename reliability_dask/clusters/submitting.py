"""Getting a job into a queue whose controller is busy, and never twice."""

import logging
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from reliability_dask.clusters.batch_systems import BatchSystem, Unavailable

log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds between tries; each is twice the one before


class Submitter:
    """For the jobs of one name, submitted from one folder."""

    def __init__(self, system: BatchSystem, name: str, folder: Path) -> None:
        self.system = system
        self.pause = 0.0  # before the next try
        self._name, self._folder = name, folder
        self._may_be_queued = False

    def try_once(self, script: str, known: Collection[str], after: str | None = None) -> str:
        """The job's number. A controller may accept a job and then fail to say so, so a later try looks for it."""
        try:
            job = self.unreported(known)
            if job is None:
                self._may_be_queued = True
                job, cluster = self.system.submit(script, self._folder, after)
                self.system = replace(self.system, cluster=cluster or self.system.cluster)
        except BaseException:
            self.pause = min(LONGEST_PAUSE, max(FIRST_PAUSE, 2 * self.pause))
            raise
        self._may_be_queued, self.pause = False, 0.0
        return job

    def insist(self, script: str, known: Collection[str], after: str | None, go_on: Callable[[float], bool]) -> str:
        """`go_on` waits out a pause, and says whether to try again."""
        while True:
            is_first = not self.pause
            try:
                return self.try_once(script, known, after)
            except Unavailable as error:
                if is_first:
                    log.warning("%s\nTrying again.", error)
                if not go_on(self.pause):
                    raise

    def unreported(self, known: Collection[str]) -> str | None:
        """The job of a try that seemed to fail, if it is in the queue."""
        found = self.system.find(self._name, self._folder) - set(known) if self._may_be_queued else ()
        return max(found, key=int, default=None)


def for_seconds(patience: float) -> Callable[[float], bool]:
    """For `Submitter.insist`."""
    limit = time.monotonic() + patience

    def go_on(pause: float) -> bool:
        left = limit - time.monotonic()
        time.sleep(max(0.0, min(pause, left)))
        return left > 0

    return go_on
