"""The look that all plots share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import NullFormatter

from reliability_dask.reporting.content.text import one_line, shortened

BLUE, ORANGE, RED, GREY = "#1f5fa8", "#d9730d", "#c0262d", "#6b7280"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a label is the user's
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    # Red is kept for what failed.
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, "#1a7f4b", "#7b4fb0", "#17a2b8", "#8c564b", "#d36bb0", "#999320"]),
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "reliability-dask",
}


class Canvas(Figure):
    """It needs no pyplot, and still shows itself in a notebook."""

    def __init__(self, height: float = 3.1) -> None:
        super().__init__(figsize=(4.7, height), layout="constrained")

    def rendered(self, form: str, dpi: int = 170) -> bytes:
        with styled(), warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
            self.savefig(image := io.BytesIO(), format=form, dpi=dpi, metadata={"Date": None} if form == "svg" else {})
        return image.getvalue()

    def _repr_png_(self) -> bytes:
        return self.rendered("png", dpi=120)


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Canvas


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def logarithmic(axes: Axes, which: str) -> None:
    """Matplotlib's own labels for this scale are mathematical text, which is switched off."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def label(text: str, length: int = 36) -> str:
    """Matplotlib leaves a label that starts with _ out of the legend."""
    text = shortened(one_line(text), length)
    return f" {text}" if text.startswith("_") else text


def legend_above(figure: Canvas, axes: Axes, title: str = "") -> None:
    if texts := axes.get_legend_handles_labels()[1]:
        columns = max(1, min(5, 76 // (max(map(len, texts)) + 7)))
        figure.legend(loc="outside upper center", ncols=columns, title=label(title, 60) or None, title_fontsize=8)
