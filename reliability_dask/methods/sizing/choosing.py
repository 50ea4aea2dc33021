"""Which size to try next, given the β of those that a whole search has been run on."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise

from reliability_dask.methods.findings import Location
from reliability_dask.methods.sizing.together import Scale
from reliability_dask.records.plain import plain

MOST_TRIALS, MOST_CLIMBING = 25, 14


@plain
class Trial:
    size: float
    beta: float | None  # infinite where g never changed sign; None where the search failed
    location: Location


@plain
class Refusal:
    status: str
    message: str


def between_bounds(scale: Scale, trials: Sequence[Trial], slope: float | None) -> float | Trial | Refusal:
    """A size to try, the answer, or why there is none."""
    target, last = _target(scale), trials[-1]
    if last.beta is not None and abs(last.beta - target) <= _tolerance(scale):
        return last
    known = sorted(
        (trial for trial in trials if trial.beta is not None), key=lambda trial: abs((trial.beta or 0.0) - target)
    )
    tried = {trial.size for trial in trials}
    guess = _secant(known, target, slope)
    beyond = [trial for trial in known if ((trial.beta or 0.0) > target) != ((known[0].beta or 0.0) > target)]
    if beyond and last.beta is not None:
        low, high = sorted((known[0].size, min(beyond, key=lambda t: abs(t.size - known[0].size)).size))
        if len(trials) >= MOST_TRIALS or high - low < 1e-9 * (scale.bounds[1] - scale.bounds[0]):
            return Refusal("stalled", f"β jumps across the target near {scale.name} = {low:.6g}. Give choices instead.")
        return guess if guess is not None and low < guess < high and len(trials) % 5 else scale.middle(low, high)
    guess = None if guess is None else min(max(guess, scale.bounds[0]), scale.bounds[1])
    guesses = [guess] if guess is not None and len(trials) < 6 else []
    middle = [scale.middle(*scale.bounds)] if len(known) < len(trials) else []
    for size in () if beyond else (*guesses, *scale.bounds, *middle):
        if size not in tried:
            return size
    if failed := [trial for trial in trials if trial.beta is None]:
        if not beyond and len(trials) < MOST_CLIMBING and (inner := _towards_failed(scale, trials, known)) is not None:
            return inner
        return _failure(scale, failed[-1])
    ends = " and ".join(_described(scale, trial) for bound in scale.bounds for trial in trials if trial.size == bound)
    if _is_level(scale, known):
        return Refusal(
            "target-unreachable", f"The target β = {target:.4g} lies outside the bounds: {ends}. Widen them."
        )
    if len(trials) < MOST_CLIMBING:
        return _beside_peak(known[0].size, tried)
    nearest = f"It comes nearest between them, with {_described(scale, known[0])}."
    return Refusal("target-unreachable", f"The target β = {target:.4g} was not reached: {ends}. {nearest}")


def _towards_failed(scale: Scale, trials: Sequence[Trial], known: Sequence[Trial]) -> float | None:
    """A bound such as zero may have no β, and the answer still lie between it and the best size so far."""
    for one, other in pairwise(sorted(trials, key=lambda trial: trial.size)):
        if known and None in (one.beta, other.beta) and known[0].beta in (one.beta, other.beta):
            return scale.middle(one.size or other.size / 100, other.size)
    return None


def _is_level(scale: Scale, known: Sequence[Trial]) -> bool:
    """Whether a bound comes as near to the target as any size did."""
    ends = (trial.beta or 0.0 for trial in known if trial.size in scale.bounds)
    return any(not abs(end - (known[0].beta or 0.0)) > 10 * _tolerance(scale) for end in ends)


def _beside_peak(peak: float, tried: Collection[float]) -> float:
    """β rises and falls again, as with self-weight, so a golden-section search climbs towards the target."""
    sides = max(size for size in tried if size < peak), min(size for size in tried if size > peak)
    return peak + 0.382 * (max(sides, key=lambda side: abs(side - peak)) - peak)


def among_choices(scale: Scale, trials: Sequence[Trial], refuted: Collection[float]) -> float | Trial | Refusal:
    """`refuted` are the choices that a failing point inside the target's sphere has ruled out."""
    by_size, choices = {trial.size: trial for trial in trials}, scale.case.analysis.choices or ()
    for choice in (choice for choice in choices if choice not in refuted):
        trial = by_size.get(choice)
        if trial is None:
            return choice
        if trial.beta == math.inf:
            found = f"{scale.name} = {choice:.6g} is the first choice not seen to miss the target, but has no β."
            return Refusal(trial.location.status, f"{found} {trial.location.message}")
        if trial.beta is None:
            return _failure(scale, trial)
        if trial.beta >= _target(scale) - 0.1 * _tolerance(scale):
            return trial
    ends = dict.fromkeys((choices[0], choices[-1]))
    for choice in ends:
        if choice not in by_size:
            return choice
    found = " and ".join(_described(scale, by_size[choice]) for choice in ends)
    return Refusal("target-unreachable", f"No choice reaches β = {_target(scale):.4g}: {found}. Add stronger ones.")


def _secant(known: Sequence[Trial], target: float, slope: float | None) -> float | None:
    finite = [(trial.size, trial.beta) for trial in known if trial.beta is not None and math.isfinite(trial.beta)]
    if len(finite) > 1 and finite[0][0] != finite[1][0]:
        slope = (finite[0][1] - finite[1][1]) / (finite[0][0] - finite[1][0])
    return finite[0][0] + (target - finite[0][1]) / slope if finite and slope else None


def _target(scale: Scale) -> float:
    return scale.case.analysis.target_beta or 0.0


def _tolerance(scale: Scale) -> float:
    return scale.case.analysis.tolerance_beta or 1e-3


def _failure(scale: Scale, trial: Trial) -> Refusal:
    return Refusal(trial.location.status, f"With {scale.name} = {trial.size:.6g}: {trial.location.message}")


def _described(scale: Scale, trial: Trial) -> str:
    if trial.beta is None or math.isinf(trial.beta):
        return f"no β at {scale.name} = {trial.size:.6g} ({trial.location.message.partition(':')[0].lower()})"
    return f"β = {trial.beta:.4f} at {scale.name} = {trial.size:.6g}"
