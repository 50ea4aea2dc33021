"""All that reading an earlier format takes. The first write to such a store brings it up to date, in one commit.

Format 1 kept the model's fingerprint for each start of a driver, and not for each run. Formats 1 and 2 kept a method's
state where format 3 has the transcript. That state is left unread, so an unfinished case starts afresh over its runs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from reliability_dask.records.findings.stored import RunRecord, StudyRecord


def upgraded_entry(kind: str, fields: dict[str, Any], study: StudyRecord | None) -> dict[str, Any]:
    if kind == "evaluation" and "fingerprint" not in fields and study:  # a journal is of the store's present study
        return fields | {"fingerprint": study.fingerprint}
    if kind == "step" and "transcript" not in fields:
        return fields | {"transcript": [], "kept_turns": 0}
    return fields


def fingerprints_at(started: np.ndarray, drivers: Sequence[RunRecord], present: str) -> np.ndarray:
    """For the folded runs of format 1: that of the driver which their time points to."""
    drivers = sorted(drivers, key=lambda driver: driver.started)
    own = np.searchsorted([driver.started for driver in drivers[1:]], started, side="right")
    found = np.array([driver.fingerprint for driver in drivers] or [present], object)[own]
    return np.where(np.isnan(started), "", found)
