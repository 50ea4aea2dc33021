"""The model of a resonance peak: a quadratic under an inverse root, with the amplitude that the other runs suggest."""

from functools import cached_property

import numpy as np

from reliability_dask.numerics.quadratic.evidence import Evidence
from reliability_dask.numerics.quadratic.fitting import Fit
from reliability_dask.numerics.quadratic.link import InverseRoot
from reliability_dask.numerics.quadratic.quadratic import Coordinates, Quadratic

AMPLITUDES = np.geomspace(0.7, 2.5, 25)  # times the largest rise seen: even the quietest run has some response
MOST_MISFIT = 1.0  # with more, the other runs lie many widths off, and a secant update would only bend the valley


class PeakFit(Fit):
    _link = InverseRoot

    def __init__(self, evidence: Evidence, coordinates: Coordinates, rise: float) -> None:
        """`rise` is from the stencil's g to that of the quietest run."""
        self._rise = rise
        super().__init__(evidence, coordinates)

    def _best_rate(self) -> tuple[float, float]:
        rates = -3 / (self._rise * AMPLITUDES)
        misfits = self._misfits(rates)
        return float(rates[misfits.argmin()]), float(misfits.min())

    @cached_property
    def model(self) -> Quadratic:
        return self.measured if self.misfit > MOST_MISFIT else self._corrected()
