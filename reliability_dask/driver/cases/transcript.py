"""A case's transcript: all that its method was told. Told the same again, a new generator comes to the same place."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.packing import pack, unpack

NO_RUN = ""  # in place of a run's key, for a row whose inputs have no value
FROM_GRADIENT = "~"  # and for one that the solver's gradient answered
SAME_POINT = 1e-6  # relative to an input's size in the batch; another processor's rounding stays within it


@dataclass(frozen=True, eq=False)
class Turn:
    """One batch."""

    width: int = 1  # that it was planned for
    known: int = 0  # points in the ledger at that time
    rows: int = 0
    runs: Sequence[str | None] = ()  # for each row of a model's batch: the run that answered it, or None if skipped
    # The first turn alone has what the method was started with
    neighbours: Sequence[str] = ()  # the cases that it was offered
    stored: CaseResult | None = None  # the result that it only adds a check to

    def packed(self) -> bytes:
        return zlib.compress(pack(vars(self), exact=False))  # rows that cost no run repeat a key

    @classmethod
    def unpacked(cls, packed: bytes) -> "Turn":
        return cls(**unpack(zlib.decompress(packed)))


def are_same_points(now: Sequence[np.ndarray], recorded: Sequence[np.ndarray]) -> bool:
    """Each holds a row's inputs."""
    if len({row.shape for row in (*now, *recorded)}) != 1:
        return not now
    return bool((np.abs(np.subtract(now, recorded)) <= SAME_POINT * np.abs(now).max(axis=0)).all())
