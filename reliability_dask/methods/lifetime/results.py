"""From the estimates to a case's result."""

import math

import numpy as np
from scipy.special import ndtri

from reliability_dask.distributions.fields import values_of, with_remainder
from reliability_dask.methods.lifetime.curves import CUMULATIVE, PER_REFERENCE, PER_STEP
from reliability_dask.methods.lifetime.estimator import Estimated
from reliability_dask.methods.lifetime.learning import Learner
from reliability_dask.methods.lifetime.question import Question
from reliability_dask.methods.probability.estimate import TRUSTED_COV
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.distributions import TERM_MARK
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.methods.assessment import FRACTILES, Interval, Posterior, TimeResult
from reliability_dask.records.methods.sampling import SamplingResult

CURVES = {"cumulative": CUMULATIVE, "per_step": PER_STEP, "per_reference": PER_REFERENCE}
MOST_SUMMARISED = 2_000_000  # samples times the points of the fields
PRIOR_SAMPLES, LONGEST_FIELD = 4000, 200
_RAISE_BUDGET = "Raise analysis.sampling.max_evaluations."


def beta_of(probability: float) -> float:
    return float(-ndtri(np.clip(probability, 1e-300, 1 - 1e-16)))


def why_untrusted(found: Estimated) -> str | None:
    curves, asked = found.curves, found.question.space.settings.cov
    if not found.is_corrected:
        return f"no real run has checked the surrogate. {_RAISE_BUDGET}"
    if curves.defined.cov > max(TRUSTED_COV, asked):
        return f"its cov is still {curves.cov:.2g}, so that of {asked:g} was not reached. {_RAISE_BUDGET}"
    if curves.cov > max(TRUSTED_COV, asked) + 0.05:
        return "the points that gave no value could change it greatly. Go by its lower and upper bounds."
    return None


def interval_of(found: Estimated) -> Interval:
    probability, lower, upper = found.curves.headline
    beta, trusted = beta_of(probability), why_untrusted(found) is None
    return Interval(failure_probability=probability, beta=beta, lower=lower, upper=upper, trusted=trusted)


def result_of(found: Estimated, learner: Learner, target: float | None) -> CaseResult:
    question, curves, budget = found.question, found.curves, learner.budget
    asked, why, own = question.space.settings.cov, why_untrusted(found), interval_of(found)
    is_reached = found.is_corrected and curves.defined.cov <= asked
    sampled = budget.numbers() | found.numbers() | SamplingResult(beta=own["beta"], trusted=why is None)
    sampled |= SamplingResult(method="surrogate", cov_reached=is_reached, target_beta=target)
    if learner.is_exact:
        sampled |= SamplingResult(method="importance", evaluations=found.evaluations)
        del sampled["history"]
    if not found.is_corrected:
        sampled["corrected"] = False
    warnings = [f"The sampled probability is not to be trusted: {why}"] if why else []
    if not why and not is_reached:
        warnings.append(f"Sampling stopped at a cov of {curves.cov:.2g}: that of {asked:g} was not reached.")
    if budget.crashed or curves.undefined.max() > 0.01 * curves.values.max():
        warnings.append(
            f"{budget.crashed or 'Some'} samples gave no value. The bounds take those that count as all safe and all "
            "failed. If that means that the structure has failed, say so with model.collapse or rd.Collapse."
        )
    result = CaseResult(beta=own["beta"], failure_probability=own["failure_probability"], sampling=sampled)
    if question.assessment.has_time:
        result["time"] = _time(found, None if why else target)
    if question.evidence or question.time.survived:
        result["posterior"] = _posterior(found)
    message = f"The cov of {asked:g} was {'' if is_reached else 'not '}reached."
    return result | CaseResult(status="converged", message=message, warnings=[*warnings, *found.warnings])


def _time(found: Estimated, target: float | None) -> TimeResult:
    time, curves = found.question.time, found.curves
    (lower, upper), last = curves.bounds, time.survived + curves.worst + 1
    own: dict = {"t": [time.after(step + 1) for step in range(time.survived, time.end)]}
    for name, row in CURVES.items():
        own |= {name: curves.probabilities[row].tolist()}
        own |= {f"{name}_lower": lower[row].tolist(), f"{name}_upper": upper[row].tolist()}
    own |= {"survived": time.after(time.survived), "reference": time.after(time.reference)}
    own |= {"period_start": time.after(last - time.reference), "period_end": time.after(last)}
    for key, curve in (("", curves.probabilities), ("_lower", upper), ("_upper", lower)):
        misses = target is not None and np.r_[curve[PER_REFERENCE] > math.erfc(target / math.sqrt(2)) / 2, True]
        own[f"service_life{key}"] = None if target is None else time.after(time.survived + int(np.argmax(misses)))
    return TimeResult(**own)  # type: ignore[typeddict-item]


def _posterior(found: Estimated) -> dict[str, Posterior]:
    """Of the lasting variables, on the surrogate."""
    question, rng = found.question, np.random.default_rng(0)
    case, space = question.problem.case, question.space
    samples = found.posterior.thinned(MOST_SUMMARISED // (100 + sum(len(each.points) for each in case.fields)), rng)
    # A variable that nothing reads may still be correlated with one that is read.
    before, after = (rng.standard_normal((count, space.transform.size)) for count in (PRIOR_SAMPLES, len(samples.v)))
    after[:, space.columns] = samples.v[:, : space.size]
    weights, priors, summaries = samples.weights / samples.weights.sum(), _lasting(question, before), {}
    for name, values in _lasting(question, after).items():
        means, whole = weights @ values, values.mean(axis=1)
        summaries[name] = Posterior(
            mean=float(weights @ whole),
            std=float(_std(whole, weights)),
            fractiles=np.quantile(whole, FRACTILES, weights=weights, method="inverted_cdf").tolist(),
            prior_fractiles=np.quantile(priors[name].mean(axis=1), FRACTILES).tolist(),
        )
        if 1 < len(means) <= LONGEST_FIELD:
            summaries[name] |= {"means": means.tolist(), "stds": _std(values, weights).tolist()}  # type: ignore[typeddict-item]
    return summaries


def _std(values: Matrix, weights: Vector) -> Vector:
    return np.sqrt(weights @ (values - weights @ values) ** 2)


def _lasting(question: Question, u: Matrix) -> dict[str, Matrix]:
    """A row a sample, and a column for each point of a field. A distribution that moves is taken as it is today."""
    time, problem = question.time, question.problem
    problem = problem.at({time.parameter: time.after(time.survived)}) if time.parameter else problem
    table, cut = np.array(problem.transform.u_to_x(u)), question.space.cut_fields
    table[:, cut] = with_remainder(table[:, cut])
    case, x = problem.case, dict(zip(problem.transform.names, table.T, strict=True))
    values = {name: own[:, None] for name, own in x.items() if TERM_MARK not in name}
    known = {**case.parameters, **{name: case.value_of(name) for name in case.field_keys}, **x}
    values |= {each.name: values_of(each, known) for each in case.fields}
    return {name: np.nan_to_num(own) for name, own in values.items() if not question.assessment.period_of(name)}
