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


def deflection(
    E1: float, E2: float, A1: float, A2: float, P1: float, P2: float, P3: float, P4: float, P5: float, P6: float
) -> dict[str, float]:
    stiffness = np.zeros((2 * len(NODES), 2 * len(NODES)))
    for bars, rigidity in ((CHORDS, E1 * A1), (DIAGONALS, E2 * A2)):
        for start, end in bars:
            span = NODES[end] - NODES[start]
            length = np.hypot(*span)
            stretch = np.r_[-span, span] / length
            freedoms = [2 * start, 2 * start + 1, 2 * end, 2 * end + 1]
            stiffness[np.ix_(freedoms, freedoms)] += rigidity / length * np.outer(stretch, stretch)

    loads = np.zeros(2 * len(NODES))
    loads[15::2] = -np.array([P1, P2, P3, P4, P5, P6])
    free = np.setdiff1d(np.arange(len(loads)), HELD)
    displacements = np.zeros(len(loads))
    displacements[free] = np.linalg.solve(stiffness[np.ix_(free, free)], loads[free])
    return {"midspan": -displacements[MIDSPAN]}
