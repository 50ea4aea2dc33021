"""A floater's heave in one sea state: a linear oscillator in a Pierson–Moskowitz spectrum. Units are m and s."""

import numpy as np

DRAUGHT = 12.0
GRAVITY = 9.81
STATE = 3 * 3600.0
OMEGA = np.linspace(0.15, 3.0, 1200)


def motions(Hs: float, Tz: float, natural_period: float, damping: float) -> dict[str, float]:
    shape = (2 * np.pi / Tz) ** 4 / np.pi
    waves = Hs**2 / 4 * shape / OMEGA**5 * np.exp(-shape / OMEGA**4)
    ratio = OMEGA * natural_period / (2 * np.pi)
    transfer = np.exp(-(OMEGA**2) / GRAVITY * DRAUGHT) / np.hypot(1 - ratio**2, 2 * damping * ratio)
    heave = waves * transfer**2
    return {"heave": most_probable_maximum(heave), "acceleration": most_probable_maximum(heave * OMEGA**4)}


def most_probable_maximum(spectrum: np.ndarray) -> float:
    variance, second_moment = (np.trapezoid(spectrum * OMEGA**power, OMEGA) for power in (0, 2))
    cycles = STATE * np.sqrt(second_moment / variance) / (2 * np.pi)
    return float(np.sqrt(2 * variance * np.log(cycles)))
