"""Whether a repeated run agrees with the stored one, within the solver's noise.

Two repeats of one point show whether there is noise, but little of its size. The scatter of the stored runs about a
plane shows its size, but overstates it where the model is curved. So the scatter is used, within bounds that the
repeats set.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from reliability_dask.driver.changes.spot_choice import Spot, place_of, scaled
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.evaluation import Attempt
from reliability_dask.study.quantities import SOLE_OUTPUT, Outputs, with_sole_output

ROUNDING = 1e-9  # relative, as between two machines' arithmetic
TABLE_ROUNDING = 3e-5  # relative; an imported table may have rounded its inputs too
COARSEST_DIGIT = 1e-2  # relative; a number that ends sooner is round, and not rounded
SCATTERS = 6  # the tolerance, in standard deviations of the scatter
# Its bounds, in gaps between the two repeats, and its value where too few runs lie near. Noise alone exceeds k gaps
# with a probability of about 0.5 / k.
LEAST_GAPS, MOST_GAPS, USUAL_GAPS = 6, 300, 30
SPARE_RUNS, FEWEST_SPARE = 10, 3  # beyond those that fix the plane


class Difference(NamedTuple):
    size: float  # relative
    text: str


def differences(spot: Spot, first: Attempt, second: Attempt) -> dict[str, Difference]:
    """By output, those beyond the noise. With a single repeat, give it twice."""
    stored = spot.run.attempt
    if stored.outputs is None or first.outputs is None or second.outputs is None:
        if stored.collapsed in (first.collapsed, second.collapsed):
            return {}
        return {
            SOLE_OUTPUT: Difference(np.inf, f"the structure {'no longer' if stored.collapsed else 'now'} collapses")
        }
    before, now, again = map(with_sole_output, (stored.outputs, first.outputs, second.outputs))
    names = [name for name in before if name in now and name in again and not _is_same(before[name], now[name])]
    table, around = _neighbours(spot) if names else (np.empty((0, 0)), [])
    found = {}
    for name in names:
        old, new, other = (np.nan_to_num(np.ravel(outputs[name])) for outputs in (before, now, again))
        label = "the output" if name == SOLE_OUTPUT else name
        if not len(old) == len(new) == len(other):
            if len(old) != len(new) == len(other):
                found[name] = Difference(np.inf, f"{label} has {len(new):,} numbers, where it had {len(old):,}")
            continue
        gaps = np.abs((new + other) / 2 - old)
        worst = int(gaps.argmax())
        rows = [row for row, outputs in enumerate(around) if np.size(outputs.get(name, ())) == len(old)]
        values = np.nan_to_num([np.ravel(around[row][name])[worst] for row in rows])
        scale = max(np.abs(values).max(), np.abs(new).max())
        digit = min(COARSEST_DIGIT * scale, *map(_last_digit, (*values, new[worst])))
        gap = max(np.abs(new - other).max(), digit / 50, TABLE_ROUNDING * scale * spot.run.imported)
        scatter = _scatter(table[rows], values)
        noise = USUAL_GAPS * gap if scatter is None else np.clip(SCATTERS * scatter, LEAST_GAPS * gap, MOST_GAPS * gap)
        if gaps[worst] > max(noise, 1.5 * digit, ROUNDING * scale):
            label += f"[{worst}]" * (len(old) > 1)
            found[name] = Difference(gaps[worst] / scale, f"{label} is {new[worst]:.7g}, where it was {old[worst]:.7g}")
    return found


def _is_same(one: float | Vector, other: float | Vector) -> bool:
    return np.size(one) == np.size(other) and np.allclose(one, other, rtol=ROUNDING, atol=0, equal_nan=True)


def _neighbours(spot: Spot) -> tuple[Matrix, list[Outputs]]:
    """The places and the outputs of the run itself and of those nearest to it."""
    runs = [spot.run, *(run for run in spot.pool if run is not spot.run and run.attempt.outputs is not None)]
    table = scaled([place_of(run) for run in runs])
    rows = np.argsort(np.linalg.norm(table - table[0], axis=1), kind="stable")[: table.shape[1] + 1 + SPARE_RUNS]
    return table[rows], [with_sole_output(runs[row].attempt.outputs or {}) for row in rows]


def _scatter(table: Matrix, values: Vector) -> float | None:
    design = np.column_stack([np.ones(len(table)), table])
    slopes, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-9)
    spare = len(values) - rank
    return float(np.linalg.norm(values - design @ slopes) / np.sqrt(spare)) if spare >= FEWEST_SPARE else None


def _last_digit(value: float) -> float:
    """What one unit in its last printed place is worth."""
    return 10.0 ** int(Decimal(repr(float(value))).normalize().as_tuple().exponent) if value else np.inf
