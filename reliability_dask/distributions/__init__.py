"""Distributions, their dependence, and the map between physical and standard normal space."""

from reliability_dask.distributions.case_transform import transform_of
from reliability_dask.distributions.catalogue import marginal_of
from reliability_dask.distributions.joint import JointDistribution, joint_distribution
from reliability_dask.distributions.summaries import summaries_of, summary_of
from reliability_dask.distributions.transform import Transform

__all__ = [
    "JointDistribution",
    "Transform",
    "joint_distribution",
    "marginal_of",
    "summaries_of",
    "summary_of",
    "transform_of",
]
