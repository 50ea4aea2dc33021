"""Evidence that the model makes very unlikely, or impossible."""

import numpy as np
from scipy.special import chdtrc, softmax

from reliability_dask.methods.lifetime.histories import likelihoods_of, observed_in
from reliability_dask.methods.lifetime.response import Response
from reliability_dask.methods.lifetime.tempering import Cloud
from reliability_dask.records.spelling import listed

SURPRISING, IMPOSSIBLE = 1e-3, 1e-15  # chances of evidence as unusual; the second is eight standard deviations
PRIOR_SAMPLES = 5000
_CHECK = "Check its values and units, and whether the variables and the model describe this structure."


def _misfits(response: Response, posterior: Cloud) -> np.ndarray:
    """Of each measurement, in its own errors, at the samples that agree best with all of them."""
    pairs = zip(likelihoods_of(response.question), observed_in(response, posterior.samples), strict=True)
    misfits = np.reshape([each.misfit(seen.value) for each, seen in pairs], (-1, len(posterior.samples)))
    with np.errstate(divide="ignore"):
        return misfits @ softmax(np.log(posterior.weights) - (1 - posterior.power) * (misfits**2).sum(axis=0) / 2)


def plausibility(response: Response, posterior: Cloud) -> float:
    """Of all the evidence. What it moves the variables by and what it still misses by add up to a χ²."""
    question, misfits = response.question, _misfits(response, posterior)
    if not posterior.is_reached:
        return 0.0
    noise = question.size * posterior.weights @ posterior.weights
    square = max(posterior.centre @ posterior.centre - noise, 0.0) + misfits @ misfits
    return float(chdtrc(max(1, len(question.evidence) + bool(question.time.survived)), square))


def _unlikely_alone(response: Response) -> list[str]:
    samples = np.random.default_rng(0).standard_normal((PRIOR_SAMPLES, response.question.size))
    pairs = zip(likelihoods_of(response.question), observed_in(response, samples), strict=True)
    return [repr(each.evidence.name) for each, seen in pairs if each.plausibility(seen.value) < SURPRISING]


def _together(response: Response) -> str:
    question, time = response.question, response.question.time
    names = [repr(each.name) for each in question.evidence]
    names += [f"survival up to {time.after(time.survived):g} (time.survived)"] * bool(time.survived)
    return listed(names) + " together" * (len(names) > 1)


def refusal(response: Response) -> str:
    return f"The model makes {listed(_unlikely_alone(response)) or _together(response)} impossible. {_CHECK}"


def warnings(response: Response, posterior: Cloud) -> list[str]:
    found = [
        f"The readings of {each.evidence.name!r} scatter far more than their error allows, and so their mean is "
        "taken as too sure. Check them, or give a larger error."
        for each in likelihoods_of(response.question)
        if each.agreement < SURPRISING
    ]
    names = listed(_unlikely_alone(response))
    if names or plausibility(response, posterior) < SURPRISING:
        said = f"The model gives {names or _together(response)} a chance below {SURPRISING:g}"
        found.append(f"The evidence is very surprising. {said}, and the answer rests on it. {_CHECK}")
    return found
