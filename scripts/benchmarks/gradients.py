"""The runs that a search takes when the solver gives gradients, on seeded responses of 60 variables."""

import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import optimize

import reliability_dask as rd
from reliability_dask.distributions import transform_of
from reliability_dask.study import load_study

SIZE, FAMILIES = 60, ("normal", "lognormal", "gumbel", "weibull")

Response = Callable[[np.ndarray], tuple[float, np.ndarray]]


def invented(seed: int) -> tuple[dict[str, Any], Response]:
    """A sum of products of powers, as a deflection is of loads and stiffnesses. It is 1 at the means."""
    random = np.random.default_rng(seed)
    powers = random.choice([-2, -1, 1, 2], (12, SIZE)) * (random.random((12, SIZE)) < 0.15)
    shares = random.dirichlet(np.ones(len(powers)))
    covs = random.uniform(0.03, 0.12, SIZE)

    def response(x: np.ndarray) -> tuple[float, np.ndarray]:
        terms = shares * np.prod(x**powers, axis=1)
        return float(terms.sum()), terms @ powers / x

    def model(**inputs: float) -> dict[str, Any]:
        return dict(zip(("s", "ds"), response(np.array(list(inputs.values()))), strict=True))

    limit = 1 + random.uniform(3, 5) * float(np.linalg.norm(response(np.ones(SIZE))[1] * covs))
    variables = {
        f"x{i}": {"distribution": str(random.choice(FAMILIES)), "mean": 1, "cov": covs[i]} for i in range(SIZE)
    }
    table = {"python": model, "limit_state": f"{limit} - s", "gradients": {"s": "ds"}}
    study = {"variables": variables, "model": table, "analysis": {"verify": False}}
    return study, lambda x: (limit - response(x)[0], -response(x)[1])


def true_beta(study: dict[str, Any], g: Response) -> float:
    transform = transform_of(load_study(study).case(0))
    failing = {
        "type": "ineq",
        "fun": lambda u: -g(transform.u_to_x(u))[0],
        "jac": lambda u: -g(transform.u_to_x(u))[1] @ transform.jacobian(u),
    }
    found = optimize.minimize(lambda u: (u @ u, 2 * u), np.zeros(SIZE), jac=True, constraints=failing, tol=1e-10)
    return float(np.linalg.norm(found.x))


def main(arguments: list[str]) -> int:
    runs, right, warned = [], 0, 0
    for seed in range(int(arguments[0]) if arguments else 20):
        study, g = invented(seed)
        with ThreadPoolExecutor(1) as thread:
            result = rd.run(study, None, thread, 1)[0]
        runs.append(result.evaluations)
        right += result.converged and abs(result.beta / true_beta(study, g) - 1) < 1e-3
        warned += bool(result.warnings)
    print(f"{right} of {len(runs)} are right, and {warned} have a warning")
    print(f"A median of {statistics.median(runs):g} runs, and {max(runs)} at most, the test of the gradients included")
    return 0
