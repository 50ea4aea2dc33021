"""Further stand-ins for solvers, each awkward in its own way. They take arrays."""

import numpy as np


def slab(fc, depth, cure, G, Q, t):
    """Concrete that gains strength, so that the first steps are the worst."""
    strength = fc * np.exp(cure * (1 - np.sqrt(4 / np.maximum(t, 0.25))))
    return (G + Q) / (0.055 * depth * strength ** (2 / 3))


def mast(fy, ice, wind, t):
    """Ice adds to the area that the wind meets."""
    return wind**2 * (1 + ice / 60) / (6.0 * fy * (1 - 0.004 * t))


def strip(stiffness, strength, P):
    """A strip footing on a field of stiffness, whose softer end takes less of the load."""
    share = stiffness / stiffness.mean(axis=1, keepdims=True)
    pressure = P * np.mean(share**4, axis=1) ** 0.5
    return {
        "use": pressure / strength,
        "left": P / stiffness[:, :4].mean(axis=1),
        "right": P / stiffness[:, -4:].mean(axis=1),
    }


def frame(Mb, Mc, H, V, t):
    """Two mechanisms of a portal frame, whose columns rust."""
    column = Mc * (1 - 0.006 * t)
    return {"sway": 4 * column - 5 * H, "beam": 4 * Mb - 5 * V}


def pier(final, pace, flood, t):
    """Settlement by consolidation, which each year's flood adds to for a while."""
    settlement = final * (1 - np.exp(-pace * t))
    return {"settlement": settlement, "peak": settlement + flood}


def repaired(R, decay, S, t):
    """The loss begins anew after a repair at 12."""
    return S / (R * np.exp(-decay * np.where(t > 12, t - 12, t)))


def brittle(R, A, B, S, t):
    """A mesher's noise, a second mode that the first hides, and a collapse in place of any value far beyond failure."""
    use = np.maximum(S / (R * (1 - 0.005 * t)), A * B / 2.1)
    use = use * (1 + 0.003 * np.sin(1e5 * (R + A + B + S + t)))
    return np.where(use > 1.15, -np.inf, use)


def tank(R, model, S, t):
    """Its load hardly varies, so that having survived says nearly all."""
    return model * S / (R * (1 - 0.001 * t))
