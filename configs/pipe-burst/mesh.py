"""The pre-processor: a slice of the pipe's wall as one row of axisymmetric 8-node elements, in mesh.inp."""

import json
from pathlib import Path

ELEMENTS = 16

inputs = json.loads(Path("inputs.json").read_text())
size = inputs["wall"] / ELEMENTS
lines = ["*NODE, NSET=WALL"]
for i in range(2 * ELEMENTS + 1):
    for j in (0, 2) if i % 2 else (0, 1, 2):
        lines.append(f"{1 + 3 * i + j}, {inputs['bore'] + size * i / 2:.12e}, {size * j / 2:.12e}")
lines.append("*ELEMENT, TYPE=CAX8R, ELSET=PIPE")
for element in range(ELEMENTS):
    nodes = (6 * element + node for node in (1, 7, 9, 3, 4, 8, 6, 2))
    lines.append(", ".join(map(str, (element + 1, *nodes))))
lines += ["*NSET, NSET=OUTSIDE", str(6 * ELEMENTS + 1)]
Path("mesh.inp").write_text("\n".join(lines) + "\n")
