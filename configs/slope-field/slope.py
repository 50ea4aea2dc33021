r"""Moments about the centres of slip circles in an undrained slope, 5 m high at 1 in 2. Units are kN and m.

y = 10  ________
                \
y = 5            \________     firm ground at y = 0
      x = 0    10  20     30
"""

from pathlib import Path

import numpy as np

MESH = np.loadtxt(Path(__file__).with_name("mesh.csv"), delimiter=",", skiprows=1)
CIRCLES = [(x, y, y - lowest) for x in (14, 15, 16) for y in (12, 14) for lowest in (0.25, 1.5, 3, 4.5)]
ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 721)  # from straight down


def moments(cu: np.ndarray) -> dict[str, np.ndarray]:
    """`cu` has a value for each row of mesh.csv. `driving` is for a unit weight of 1."""
    return {"resisting": LEVERS @ cu, "driving": DRIVING}


def along(centre_x: float, centre_y: float, radius: float) -> tuple[np.ndarray, float]:
    """The resisting moment of each mesh point's unit strength, and the driving moment."""
    x, y = centre_x + radius * np.sin(ANGLES), centre_y - radius * np.cos(ANGLES)
    depth, arc = np.interp(x, [10, 20], [10, 5]) - y, radius * (ANGLES[1] - ANGLES[0])
    nearest = np.hypot(x[:, None] - MESH[:, 0], y[:, None] - MESH[:, 1]).argmin(axis=1)
    levers = np.bincount(nearest[depth > 0], minlength=len(MESH)) * arc * radius
    return levers, float(np.maximum(depth, 0) * arc * np.cos(ANGLES) @ (centre_x - x))


LEVERS, DRIVING = map(np.array, zip(*(along(*circle) for circle in CIRCLES), strict=True))
