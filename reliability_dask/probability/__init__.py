"""Marginal distributions, their correlation, and the map between physical and standard normal space."""

from reliability_dask.probability.catalogue import marginal_of, summary_of
from reliability_dask.probability.joint import JointDistribution, joint_distribution

__all__ = ["JointDistribution", "joint_distribution", "marginal_of", "summary_of"]
