"""A budget of no runs: the probability of a surrogate that is fitted to the archive, and that no run corrects."""

from reliability_dask.methods.probability.adaptive import AdaptiveSampler
from reliability_dask.methods.probability.assisted import POOL_SHARE, first_count
from reliability_dask.methods.probability.budget import Budget
from reliability_dask.methods.probability.estimate import DesignPoints, Interval, ProbabilityEstimate
from reliability_dask.methods.probability.pool import PredictedEvent, pool_of
from reliability_dask.numerics.surrogate.known import known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.methods.sampling import SamplingResult


def uncorrected(space: SampleSpace, given: DesignPoints, unsuitable: str | None) -> ProbabilityEstimate:
    """It has no interval, since only runs that the surrogate has not seen can tell its error."""
    result = SamplingResult(failure_probability=None, beta=None, cov=None, lower=None, upper=None)
    result |= Budget(space).numbers()
    result |= SamplingResult(method="surrogate", corrected=False, trusted=False, cov_reached=False)

    def without_estimate(why: str) -> ProbabilityEstimate:
        said = f"With max_evaluations = 0 there is only the surrogate, and {why}. Import more runs, or raise that key."
        return ProbabilityEstimate(space, result, (said,), of_failure=True)

    if unsuitable:
        return without_estimate(f"none can be fitted, since {unsuitable}")
    known = known_to(space)
    count = int(known.usable.sum()) if known else 0
    if known is None or count < first_count(space):
        return without_estimate(f"it needs {first_count(space)} runs with a value, where the store has {count}")
    if known.is_stepped:
        return without_estimate("none can be fitted, since the outputs take only a few values")
    surrogate, rng = Surrogate(space, known), space.rng()
    of_failure = bool((surrogate.event_g(rng.standard_normal((200, space.size))) <= 0).mean() < 0.5)
    event = PredictedEvent(surrogate, of_failure)
    pool = pool_of(event, AdaptiveSampler(space.points(given.u), None, rng), known.v[known.placed])
    pool = pool and pool.enlarged(event, POOL_SHARE * space.settings.cov, rng)
    if pool is None or not 0 < pool.probability < 1:
        return without_estimate(f"it sees no {'failure' if of_failure else 'survival'}")
    numbers = Interval(of_failure, pool.probability, 0.0, pool.probability, 0.0, is_steady=False).numbers()
    result |= SamplingResult(failure_probability=numbers["failure_probability"], beta=numbers["beta"])
    inside = int((space.event_g(known.values) <= 0).sum())
    said = (
        f"The estimate is uncorrected: it is that of a surrogate of {count:,} stored runs, with g ≤ 0 in {inside:,}. "
        "It may be far off. Raise max_evaluations to have real runs correct it."
    )
    return ProbabilityEstimate(space, result, (said,), of_failure, pool.hits, surrogate)
