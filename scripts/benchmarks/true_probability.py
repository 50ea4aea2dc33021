"""Invented problems with their failure probabilities, from a costly sampler that shares no code with the product's."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp

from benchmarks import invented
from reliability_dask.probability import transform_of
from reliability_dask.records.errors import InputError
from reliability_dask.study import load_study

CACHE = Path(tempfile.gettempdir(), "reliability-dask-true-probabilities")
SAMPLES = (40_000, 20_000, 20_000, 120_000)  # in each stage; the last alone is counted
SCALES, CENTRES = (1.0, 1.5, 2.5), 12
LARGEST_COV, RANGE = 0.02, (1e-9, 0.5)


def sampled(study: dict[str, Any], rng: np.random.Generator) -> tuple[float, float]:
    """The probability and its cov, by importance sampling about the clusters of the stage before."""
    loaded = load_study(study)
    case = loaded.case(0)
    transform = transform_of(case)
    centres, scales = np.zeros((len(SCALES), transform.size)), np.array(SCALES)
    for count in SAMPLES:
        clouds = rng.integers(len(scales), size=count)
        u = centres[clouds] + scales[clouds, None] * rng.standard_normal((count, transform.size))
        columns = {**case.parameters, **dict(zip(transform.names, transform.u_to_x(u).T, strict=True))}
        u = u[loaded.limit_states.evaluate(columns, None, count)[:, 0] <= 0]
        if len(u) < 2 * CENTRES:
            return 0.0, np.inf
        squares = (u**2).sum(axis=1, keepdims=True)
        apart = (squares - 2 * u @ centres.T + (centres**2).sum(axis=1)) / scales**2
        weights = len(scales) * np.exp(-logsumexp((squares - apart) / 2 - transform.size * np.log(scales), axis=1))
        chances = np.sqrt(weights) / np.sqrt(weights).sum()
        found = kmeans2(u[rng.choice(len(u), 3000, p=chances)], u[rng.choice(len(u), CENTRES, False, chances)])[0]
        centres, scales = np.vstack([0 * found[: len(SCALES)], found]), np.r_[SCALES, np.ones(CENTRES)]
    return float(weights.sum() / count), float(np.sqrt((weights**2).sum() / weights.sum() ** 2 - 1 / count))


def invent(seed: int) -> tuple[str, dict[str, Any], float]:
    """Its kind, the study and its probability."""
    kept = CACHE / f"{seed}.json"
    if kept.exists():
        return tuple(json.loads(kept.read_text()))
    rng, kind = np.random.default_rng(seed), invented.KINDS[seed % len(invented.KINDS)]
    while True:
        study = kind(rng) | {"analysis": {"method": "form"}}
        try:
            probability, cov = sampled(study, rng)
        except InputError:
            continue
        if cov <= LARGEST_COV and RANGE[0] < probability < RANGE[1]:
            CACHE.mkdir(exist_ok=True)
            kept.write_text(json.dumps([kind.__name__, study, probability]))
            return kind.__name__, study, probability
