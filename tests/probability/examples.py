"""Variables that several tests share."""

from tests.support.studies import lognormal, normal

SEA = {
    "Hs": {"distribution": "weibull", "shape": 1.471, "scale": 2.776, "loc": 0.8888},
    "Tz": {
        "distribution": "lognormal",
        "median": "exp(0.1 + 1.489 * Hs**0.1901)",
        "log_std": "0.04 + 0.1748 * exp(-0.2243 * Hs)",
    },
}
RESONANCE = "Hs / sqrt((1 - (7.5 / Tz)**2)**2 + (0.06 * 7.5 / Tz)**2)"
SOIL = {"c": lognormal(14, 0.3), "phi": lognormal(28, 0.08)}
SLOPE = "(c + 57 * tan(phi * pi / 180)) / 32.909 - 1"
CORES = [31.2, 35.8, 29.4, 33.1, 38.6, 30.7, 34.9, 32.5]
FAMILIES = ("gaussian", "student", "clayton", "gumbel", "frank")


def copula(family, tau, variables=("c", "phi")):
    return {"variables": list(variables), "family": family, "tau": tau, **({"df": 4} if family == "student" else {})}


def fitted(distribution, data=CORES, **more):
    return {"distribution": distribution, "data": data, **more}


def line_field(marginal=None, **field):
    keys = {"points": list(range(21)), "correlation": "exponential", "length": 5, "variance": 1}
    return {**(marginal or normal(40, 8)), "field": keys | field}


def contour(variables=SEA, **analysis):
    target = (
        {} if {"target_beta", "target_probability"} & analysis.keys() else {"return_period": 50, "state_duration": "3h"}
    )
    return {"name": "case", "variables": variables, "analysis": {"method": "contour", **target, **analysis}}
