"""`method = "probability"`: the failure probability itself, with no search."""

import math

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
        shares, errors = influence.importance(space, hits, outcome.bias)
        result["importance_factors"] = dict(zip(space.transform.names, shares.tolist(), strict=True))
        sampled["importance_errors"] = dict(zip(space.transform.names, errors.tolist(), strict=True))
        rare = probability if outcome.of_failure else -float(ndtr(beta))  # samples of survival give −dP_f
        cov, slopes = (sampled["cov"] or 0.0) * probability / abs(rare), influence.log_slopes(space, hits, outcome.bias)
        sampled["sensitivity_errors"] = {
            name: abs(rare) * math.hypot(error, cov * slope) for name, (slope, error) in slopes.items()
        }
        sampled["sensitivities"] = {
            name: rare * slope + 0.0
            for name, (slope, error) in slopes.items()
            if abs(slope) >= influence.SIGNIFICANT * error
        }
        density = float(np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi))
        result["sensitivities"] = {name: -slope / density + 0.0 for name, slope in sampled["sensitivities"].items()}
        if (plane := pictures.plane(space, surrogate, hits, shares, outcome.of_failure)) is not None:
            sampled["plane"] = plane
        if form := pictures.form_comparison(space, surrogate, hits, probability):
            sampled["form"] = form
    return result | CaseResult(status="converged", message=message, warnings=warnings, checks=list(outcome.checks))
