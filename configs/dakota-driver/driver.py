"""The stress in a round bar, as a Dakota analysis driver: driver.py PARAMETERS RESULTS."""

import math
import sys
from pathlib import Path

lines = [line.split() for line in Path(sys.argv[1]).read_text().splitlines()]
values = {name: float(value) for value, name in lines[1 : 1 + int(lines[0][0])]}
stress = values["force"] / (math.pi * values["diameter"] ** 2 / 4)
Path(sys.argv[2]).write_text(f"{stress:.15e} stress\n")
