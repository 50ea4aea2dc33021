"""A plane truss of 23 bars, solved by the stiffness method. Units are N and m.

  P1    P2    P3    P4    P5    P6
  7-----8-----9-----10----11----12
 / \\   / \\   / \\   / \\   / \\   / \\        2 m
0-----1-----2-----3-----4-----5-----6
^             6 bays of 4 m         o
"""

import numpy as np

NODES = np.array([(4.0 * i, 0.0) for i in range(7)] + [(4.0 * i + 2.0, 2.0) for i in range(6)])
CHORDS = [(i, i + 1) for i in (*range(6), *range(7, 12))]
DIAGONALS = [(lower, 7 + bay) for bay in range(6) for lower in (bay, bay + 1)]
HELD = (0, 1, 13)  # both ways at the pin, and vertically at the roller
MIDSPAN = 2 * 3 + 1
DENSITY = 7850.0  # kg/m³


def analyse(
    E1: float, E2: float, A1: float, A2: float, P1: float, P2: float, P3: float, P4: float, P5: float, P6: float
) -> dict[str, float | list[float]]:
    bars = CHORDS + DIAGONALS
    moduli, areas = (np.repeat(pair, [len(CHORDS), len(DIAGONALS)]) for pair in ((E1, E2), (A1, A2)))
    lengths = np.array([np.hypot(*(NODES[end] - NODES[start])) for start, end in bars])
    stretches = np.zeros((len(bars), 2 * len(NODES)))  # of each bar, for a unit of each displacement
    for bar, (start, end) in enumerate(bars):
        direction = (NODES[end] - NODES[start]) / lengths[bar]
        stretches[bar, [2 * start, 2 * start + 1, 2 * end, 2 * end + 1]] = np.r_[-direction, direction]
    stiffness = stretches.T * (moduli * areas / lengths) @ stretches

    loads = np.zeros(2 * len(NODES))
    loads[15::2] = -np.array([P1, P2, P3, P4, P5, P6])
    free = np.setdiff1d(np.arange(len(loads)), HELD)
    displacements = np.zeros(len(loads))
    displacements[free] = np.linalg.solve(stiffness[np.ix_(free, free)], loads[free])
    stress = moduli * (stretches @ displacements) / lengths
    return {"midspan": -displacements[MIDSPAN], "stress": stress.tolist(), "mass": DENSITY * areas @ lengths}
