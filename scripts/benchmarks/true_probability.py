"""Invented problems with their failure probabilities, from a costly sampler that shares no code with the product's."""

import hashlib
import itertools
import json
import os
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp

from benchmarks import invented, shaped
from benchmarks.blackbox import Distortion
from reliability_dask.distributions import transform_of
from reliability_dask.records.errors import InputError
from reliability_dask.study import load_study

CACHE = Path(tempfile.gettempdir(), f"reliability-dask-probabilities-{os.getuid()}")
SAMPLES = (40_000, 20_000, 20_000, 120_000)  # in each stage; the last alone is counted
SCALES, CENTRES = (1.0, 1.5, 2.5), 12
LARGEST_COV, RANGE = 0.02, (1e-12, 0.7)


@dataclass(frozen=True)
class Problem:
    name: str
    study: dict[str, Any]
    probability: float
    distort: Distortion | None = None  # a response in place of the study's expression


def sampled(study: dict[str, Any], distort: Distortion | None, rng: np.random.Generator) -> tuple[float, float]:
    """The probability and its cov, by importance sampling about the clusters of the stage before."""
    loaded = load_study(study)
    case = loaded.case(0)
    transform = transform_of(case)
    centres, scales = np.zeros((len(SCALES), transform.size)), np.array(SCALES)
    for count in SAMPLES:
        clouds = rng.integers(len(scales), size=count)
        u = centres[clouds] + scales[clouds, None] * rng.standard_normal((count, transform.size))
        x = transform.u_to_x(u)
        g = loaded.limit_states.evaluate(
            {**case.parameters, **dict(zip(transform.names, x.T, strict=True))}, None, count
        )
        u = u[(distort(x, g) if distort else g)[:, 0] <= 0]
        if len(u) < 2 * CENTRES:
            return 0.0, np.inf
        squares = (u**2).sum(axis=1, keepdims=True)
        apart = (squares - 2 * u @ centres.T + (centres**2).sum(axis=1)) / scales**2
        weights = len(scales) * np.exp(-logsumexp((squares - apart) / 2 - transform.size * np.log(scales), axis=1))
        chances = np.sqrt(weights) / np.sqrt(weights).sum()
        with warnings.catch_warnings(action="ignore"):  # an empty cluster keeps its centre, which does no harm
            found = kmeans2(u[rng.choice(len(u), 3000, p=chances)], u[rng.choice(len(u), CENTRES, False, chances)])[0]
        centres, scales = np.vstack([0 * found[: len(SCALES)], found]), np.r_[SCALES, np.ones(CENTRES)]
    return float(weights.sum() / count), float(np.sqrt((weights**2).sum() / weights.sum() ** 2 - 1 / count))


def hidden(rng: np.random.Generator) -> shaped.Shape:
    """Among many variables, a second mode that g shows nothing of until it fails: a cliff, or a far steeper margin."""
    size = int(rng.choice([5, 8, 12, 20]))
    way, other = rng.standard_normal((2, size))
    other[rng.choice([1, 2, size]) :] = 0
    (beta, depth), is_cliff = rng.uniform(2.6, 3.6, 2), rng.random() < 0.6

    def response(u: np.ndarray) -> np.ndarray:
        seen, unseen = beta - u @ way / np.linalg.norm(way), depth - u @ other / np.linalg.norm(other)
        return seen - 6 * (unseen < 0) if is_cliff else np.minimum(seen, 50 * unseen)

    return shaped.Shape({f"u{i}": {"distribution": "normal", "mean": 0, "std": 1} for i in range(size)}, response)


RESPONSES = (shaped.resonance, shaped.buckling, shaped.plateau, shaped.jump, shaped.collapse, shaped.ties, hidden)


def _of_formulas(rng: np.random.Generator, seed: int) -> tuple[str, dict[str, Any], None]:
    kind = invented.KINDS[seed % len(invented.KINDS)]
    return kind.__name__, kind(rng), None


def _of_responses(rng: np.random.Generator, seed: int) -> tuple[str, dict[str, Any], Distortion]:
    family = RESPONSES[seed % len(RESPONSES)]
    while (shape := family(rng)).target_beta:
        pass
    return family.__name__, shape.study, lambda x, _: shape.response(x)[:, None]


def known(name: str, study: dict[str, Any], distort: Distortion | None) -> Problem:
    """With a probability of 0 where the sampler cannot tell it well enough."""
    study = study | {"analysis": {}}
    kept = CACHE / hashlib.sha256(repr((name, study)).encode()).hexdigest()
    if not kept.exists():
        CACHE.mkdir(exist_ok=True)
        try:
            kept.write_text(json.dumps(sampled(study, distort, np.random.default_rng(0))))
        except InputError:
            return Problem(name, study, 0.0)
    probability, cov = json.loads(kept.read_text())
    return Problem(name, study, probability * (cov <= LARGEST_COV and RANGE[0] < probability < RANGE[1]), distort)


def invent(seed: int, *, shaped: bool = False) -> Problem:
    """A formula, or a problem shaped like a real response."""
    for attempt in itertools.count():
        kind, study, distort = (_of_responses if shaped else _of_formulas)(np.random.default_rng([seed, attempt]), seed)
        if (found := known(f"{kind}-{seed}.{attempt}", study, distort)).probability:
            break
    return found
