"""Names for the array shapes used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Both hold 64-bit floats. NumPy's own annotations lose that in most operations, and take a dot product for an array.
Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
