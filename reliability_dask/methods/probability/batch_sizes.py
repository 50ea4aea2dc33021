"""How many runs the next round of the correction gets."""

import math
from collections.abc import Sequence

from reliability_dask.methods.probability.correction import Lottery, Round, combined

ROUND_SIZES = (2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)
FEWEST_RUNS = 4  # in a round, unless it is to be the last
AIM = 0.92  # of the cov: a round is planned for a little less, so that it is usually the last
GROWTH = 0.25  # a round that mainly teaches the surrogate adds this share to its runs
WORTH_FINISHING = 1.5  # times such a round: with more needed, a better surrogate would save more than it costs
AMPLE = 3  # idle workers are filled up to this many times the runs that are needed


def needed(lottery: Lottery, rounds: Sequence[Round], cov: float) -> float:
    """The runs in one more round that would meet the cov."""
    for runs in ROUND_SIZES:
        if (expected := combined([*rounds, lottery.prospect(runs)], of_failure=True).cov) <= AIM * cov:
            return runs
    return runs * (expected / cov) ** 2


def teaching(spent: int, scouts: int, width: int) -> int:
    return _filled(max(FEWEST_RUNS, GROWTH * spent), scouts, width)


def chosen(needed: float, teaching: int, scouts: int, width: int) -> int:
    if needed > WORTH_FINISHING * teaching:
        return min(teaching, ROUND_SIZES[-1])
    return min(_filled(needed, scouts, width), int(AMPLE * needed), ROUND_SIZES[-1])


def go_alone(scouts: int, width: int) -> bool:
    """Whether scouts leave too little of a round for the correction to share it."""
    return scouts > max(width - 2 * FEWEST_RUNS, min(width - 1, FEWEST_RUNS))


def _filled(runs: float, scouts: int, width: int) -> int:
    """With the scouts, whole rounds."""
    return width * math.ceil((runs + scouts) / width) - scouts
