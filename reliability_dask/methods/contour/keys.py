"""The keys of a contour."""

from typing import Annotated

from pydantic import Field

from reliability_dask.core.keys import Whole, key
from reliability_dask.methods.inverse_form.keys import ResponseKeys

MOST_POINTS = 10_000


class ContourKeys(ResponseKeys):
    points: Annotated[int, Field(ge=4, le=MOST_POINTS), Whole] = key("How many states a contour has", 72)
