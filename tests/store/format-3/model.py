import reliability_dask as rd


def member(R, load):
    if load > 1.15 * R:
        raise rd.Collapse
    elements = 1200 + int(load) % 3
    return {"capacity": R, "stress": [load * (i + 1) / elements for i in range(elements)]}
