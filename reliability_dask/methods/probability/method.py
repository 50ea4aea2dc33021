"""`method = "probability"`: the failure probability itself, with no search."""

import numpy as np
from scipy.special import ndtr

from reliability_dask.core.asking import Asking
from reliability_dask.core.problem import Problem
from reliability_dask.methods.probability import influence, pictures
from reliability_dask.methods.probability.estimate import ProbabilityEstimate
from reliability_dask.methods.probability.estimator import Estimator
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.findings.result import CaseResult, Conclusion, Status


def probability(problem: Problem) -> Asking[Conclusion]:
    estimate = yield from Estimator(problem, problem.settings.target_beta).run()
    return Conclusion(_result(SampleSpace(problem), estimate), failures=estimate.failures)


def _result(space: SampleSpace, outcome: ProbabilityEstimate) -> CaseResult:
    sampled, warnings = outcome.result.copy(), list(outcome.warnings)
    probability, beta = sampled["failure_probability"], sampled["beta"]
    result = CaseResult(beta=beta, failure_probability=probability, sampling=sampled)
    is_corrected = sampled.get("corrected", True)
    if beta is None and not is_corrected:
        return result | CaseResult(status="limit-reached", message=warnings.pop(0), warnings=warnings)
    if probability is None or beta is None:
        one_sided: Status = "no-failure-found" if outcome.of_failure else "no-safe-point-found"
        status: Status = "model-failed" if sampled["crashed"] == sampled["evaluations"] else one_sided
        message = "Every run of the model has failed." if status == "model-failed" else warnings.pop(0)
        return result | CaseResult(status=status, message=message, warnings=warnings)
    message = f"The cov of {space.settings.cov:g} was {'' if sampled['cov_reached'] else 'not '}reached."
    message = message if is_corrected else "This is the surrogate's estimate, uncorrected."
    hits, surrogate = outcome.hits, outcome.surrogate
    if hits is not None and hits.weights.any():
        shares = influence.importance(space, hits)
        result["importance_factors"] = dict(zip(space.transform.names, shares.tolist(), strict=True))
        rare = probability if outcome.of_failure else -float(ndtr(beta))  # samples of survival give −dP_f
        slopes = {name: rare * slope + 0.0 for name, slope in influence.log_slopes(space, hits).items()}
        density = float(np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi))
        sampled["sensitivities"] = slopes
        result["sensitivities"] = {name: -slope / density + 0.0 for name, slope in slopes.items()}
        if (plane := pictures.plane(space, surrogate, hits, shares, outcome.of_failure)) is not None:
            sampled["plane"] = plane
        if form := pictures.form_comparison(space, surrogate, hits, probability):
            sampled["form"] = form
    return result | CaseResult(status="converged", message=message, warnings=warnings, checks=list(outcome.checks))
