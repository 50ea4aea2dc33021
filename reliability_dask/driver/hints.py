"""Advice that only the runs can give."""

import logging
import statistics
from functools import cache

from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.models.functions.function import FunctionModel

log = logging.getLogger(__name__)

CHEAP = 2e-4  # seconds; sending a run and storing it take fifty times as long
FEWEST_RUNS = 5


def suggest_vectorising(study: OpenStudy) -> None:
    model = study.study.model
    if not (isinstance(model, FunctionModel) and study.waiting_at_start and study.ledger.new_runs >= FEWEST_RUNS):
        return
    if study.ledger.durations and statistics.median(study.ledger.durations) < CHEAP:
        _say_once(model.description)


@cache
def _say_once(function: str) -> None:
    log.warning(
        "%s takes only microseconds. If it can take arrays, with a value for each point, vectorised = true in [model] "
        "is much quicker, and needs no workers.",
        function,
    )
