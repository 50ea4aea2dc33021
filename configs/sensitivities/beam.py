def tip(E: float, P: float, depth: float) -> float:
    """The deflection of a cantilever 3 m long and 0.1 m wide."""
    return P * 3.0**3 / (3 * E * 0.1 * depth**3 / 12)
