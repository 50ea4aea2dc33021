"""`method = "probability"`: the failure probability itself, with no search."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from reliability_dask.methods.sampling import engine, influence, pictures
from reliability_dask.methods.sampling.direct import Leads
from reliability_dask.methods.sampling.estimate import Outcome
from reliability_dask.methods.sampling.scene import Scene
from reliability_dask.records.case import Case
from reliability_dask.records.result import CaseResult, Conclusion, Status
from reliability_dask.records.steps import Ask, Done, Iteration, Neighbour, Values


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[Conclusion]:
    """What neighbours know is in the archive."""
    scene = Scene(case)
    return _concluded(scene, engine.start(scene, Leads(True, np.empty((0, scene.size))), width))


def restart(case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Conclusion]:
    return start(case, width)


def advance(case: Case, state: engine.State, values: Values, width: int) -> Ask | Done[Conclusion]:
    scene = Scene(case)
    return _concluded(scene, engine.advance(scene, state, values, width))


def _concluded(scene: Scene, step: Ask | Done[Outcome]) -> Ask | Done[Conclusion]:
    return step if isinstance(step, Ask) else Done(Conclusion(_result(scene, step.result)))


def _result(scene: Scene, outcome: Outcome) -> CaseResult:
    sampled, warnings = outcome.result.copy(), list(outcome.warnings)
    probability, beta = sampled["failure_probability"], sampled["beta"]
    result = CaseResult(method="probability", beta=beta, failure_probability=probability, sampling=sampled)
    if probability is None or beta is None:
        one_sided: Status = "no-failure-found" if outcome.of_failure else "no-safe-point-found"
        status: Status = "model-failed" if sampled["crashed"] == sampled["evaluations"] else one_sided
        message = "Every run of the model has failed." if status == "model-failed" else warnings.pop(0)
        return result | CaseResult(status=status, message=message, warnings=warnings)
    message = f"The cov of {scene.settings.cov:g} was {'' if sampled['cov_reached'] else 'not '}reached."
    hits, surrogate = outcome.hits, outcome.surrogate
    if hits is not None and hits.weights.any():
        shares = influence.importance(scene, hits)
        result["importance_factors"] = dict(zip(scene.transform.names, shares.tolist(), strict=True))
        rare = probability if outcome.of_failure else -float(ndtr(beta))  # samples of survival give −dP_f
        slopes = {name: rare * slope + 0.0 for name, slope in influence.log_slopes(scene, hits).items()}
        density = float(np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi))
        sampled["sensitivities"] = slopes
        result["sensitivities"] = {name: -slope / density + 0.0 for name, slope in slopes.items()}
        if (plane := pictures.plane(scene, surrogate, hits, shares, outcome.of_failure)) is not None:
            sampled["plane"] = plane
        if surrogate is not None and (form := pictures.form_comparison(scene, surrogate, hits, probability)):
            sampled["form"] = form
    return result | CaseResult(status="converged", message=message, warnings=warnings, checks=list(outcome.checks))
