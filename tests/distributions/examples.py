"""Variables that several tests share."""

from benchmarks.transforms import SEA

from tests.support.studies import normal

CORES = [31.2, 35.8, 29.4, 33.1, 38.6, 30.7, 34.9, 32.5]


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
