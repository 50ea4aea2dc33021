"""A fixed-base portal frame, with a horizontal load H at the eaves and a vertical load V at midspan."""

HEIGHT, SPAN = 5.0, 8.0  # m


def frame(M_column: float, M_beam: float, EI: float, H: float, V: float) -> dict[str, float | list[float]]:
    corner = min(M_column, M_beam)  # the hinge forms in the weaker member
    load_factors = [
        (2 * M_column + 2 * corner) / (H * HEIGHT),
        (2 * M_beam + 2 * corner) / (V * SPAN / 2),
        (2 * M_column + 2 * M_beam + 2 * corner) / (H * HEIGHT + V * SPAN / 2),
    ]
    ratio = HEIGHT / SPAN  # of the beam's stiffness to a column's
    first_order = H * HEIGHT**3 / (12 * EI) * (3 * ratio + 2) / (6 * ratio + 1)
    return {"load_factors": load_factors, "sway": first_order / (1 - V * first_order / (H * HEIGHT))}
