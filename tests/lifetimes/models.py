"""Stand-ins for solvers. Each call is one structure at one time under one load, and each also takes arrays."""

import numpy as np


def girder(fy, E, rate, onset, G, Q, t):
    """A steel girder that loses plate from both flanges. Moments are in kNm, and lengths in mm."""
    loss = rate * np.logaddexp(0, t - onset)
    flange = 4 + 24 * np.exp(-loss / 24)
    inertia = 12 * 800**3 / 12 + 2 * 300 * flange * (400 + flange / 2) ** 2
    stress = (G + Q) * 1e6 * (400 + flange) / inertia
    return {"use": stress / fy, "deflection": 5 / 48 * Q * 1e6 * 18000**2 / (E * inertia), "loss": loss}


def crack(a0, C, stress, t):
    """Paris' law with m = 3 and a million cycles a year, as the share of the life that is used and the depth in mm."""
    gone = 0.5 * C * (1.12 * stress * np.sqrt(np.pi)) ** 3 * 1e6 * t
    return {"damage": gone / (a0**-0.5 - 25**-0.5), "depth": np.maximum(a0**-0.5 - gone, 25**-0.5) ** -2}


def column(fy, bow, G, Q, W):
    """A beam-column with second-order bending."""
    axial = G + Q
    return axial / (9.0 * fy) + (axial * bow / 1000 + W) / (1 - axial / 9000) / (0.9 * fy)
