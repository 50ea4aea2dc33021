"""Student's t, to and from normal space."""

import numpy as np
from scipy import special

from reliability_dask.distributions.marginals.marginal import Real, tail_of


def student_of_z(df: Real, z: Real) -> Real:
    """Both of df/(df + t²) and its complement are solved for, so that neither is a difference from 1."""
    both_tails = 2 * tail_of(z)
    rest, share = special.betaincinv(df / 2, 0.5, both_tails), special.betainccinv(0.5, df / 2, both_tails)
    return np.sign(z) * np.sqrt(df * share / rest)


def z_of_student(df: Real, t: Real) -> Real:
    return -np.sign(t) * special.ndtri(special.stdtr(df, -np.abs(t)))
