"""Plots into PNG images, whose size, unlike an SVG's, does not grow with the number of points."""

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import FixedFormatter, FixedLocator, NullLocator
from PIL import Image

from fetfit.core.report.plots import Lanes, Plot, Series
from fetfit.core.report.rulers import Ruler, ruler

_WIDTH, _HEIGHT, _LANE = 320, 250, 30
_LEFT, _LEFT_OF_LANES, _RIGHT, _BOTTOM, _TOP = 58, 76, 8, 38, 6
"""Sizes in CSS pixels. Margins are fixed, since a layout engine would draw everything twice."""

_INK, _FRAME, _GRID = "#2b313a", "#9aa2ad", "#e4e7eb"
_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False, "color": _INK, "family": "DejaVu Sans"}
_STYLES: dict[str, dict[str, Any]] = {
    "points": {"linestyle": "", "marker": "o", "markeredgewidth": 0, "alpha": 0.6, "zorder": 3},
    "hollow": {"linestyle": "", "marker": "o", "markeredgewidth": 0.5, "fillstyle": "none", "zorder": 2},
    "line": {"linewidth": 1.0, "zorder": 5},
    "thin": {"linewidth": 0.5, "zorder": 4},
    "trace": {"linewidth": 0.8, "marker": "o", "markersize": 2.2, "markeredgewidth": 0, "zorder": 4},
}


@dataclass(frozen=True)
class Picture:
    uri: str
    width: int
    height: int
    description: str


class Painter:
    """Draws plot after plot on one pair of axes, because making axes and ticks costs more than drawing.

    A painter belongs to one thread. It changes none of Matplotlib's global state.
    """

    def __init__(self, density: float = 2.0) -> None:
        """`density` is in image pixels to a CSS pixel."""
        self._figure = Figure(dpi=100 * density, facecolor="white", layout="none")
        self._canvas = FigureCanvasAgg(self._figure)
        self._axes = axes = self._figure.add_axes((0, 0, 1, 1), facecolor="white", autoscale_on=False)
        axes.tick_params(length=0, pad=3, labelsize=8)
        axes.grid(color=_GRID, linewidth=0.5, linestyle="-")
        axes.set_axisbelow(True)
        axes.set_title("", y=1.0)  # A title that has no place is given one by measuring every tick.
        for spine in axes.spines.values():
            spine.set(color=_FRAME, linewidth=0.6)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_locator(NullLocator())
            axis.label.set(fontsize=8.5, **_TEXT)

    def paint(self, plot: Plot) -> Picture:
        x, y = ruler(plot.x), ruler(plot.y)
        height = self._frame(plot, x, y)
        artists = _artists(plot, x, y)
        for artist in artists:
            self._axes.add_artist(artist)
        try:
            self._canvas.draw()  # type: ignore[no-untyped-call]
        finally:
            for artist in artists:
                artist.remove()
        return Picture(self._png(), _WIDTH, height, f"{plot.title}: {y.label or 'bounds'} against {x.label}")

    def _frame(self, plot: Plot, x: Ruler, y: Ruler) -> int:
        left, height = _LEFT, _HEIGHT
        if isinstance(plot.y, Lanes):
            left, height = _LEFT_OF_LANES, max(_HEIGHT, _BOTTOM + _TOP + _LANE * len(plot.y.names))
        wide, high = _WIDTH - left - _RIGHT, height - _BOTTOM - _TOP
        axes = self._axes
        self._figure.set_size_inches(_WIDTH / 100, height / 100)
        axes.set_position((left / _WIDTH, _BOTTOM / height, wide / _WIDTH, high / height))
        axes.set_xlim(x.limits)
        axes.set_ylim(y.limits)
        axes.xaxis.set_label_coords(0.5, -22 / high)
        axes.yaxis.set_label_coords(-42 / wide, 0.5)
        for axis, scale in ((axes.xaxis, x), (axes.yaxis, y)):
            axis.label.set_text(scale.label)
            axis.set_major_locator(FixedLocator(list(scale.ticks)))
            axis.set_major_formatter(FixedFormatter(list(scale.ticks.values())))
            for tick in axis.get_major_ticks(len(scale.ticks)):
                if tick.label1.get_parse_math() or tick.label1.get_usetex():
                    tick.label1.update(_TEXT)
        return height

    def _png(self) -> str:
        image = Image.fromarray(np.asarray(self._canvas.buffer_rgba()))  # type: ignore[no-untyped-call]
        # A palette makes the file a third of the size, and is quicker to compress.
        image = image.quantize(255, Image.Quantize.FASTOCTREE)
        # The octree averages the paper with the faintest ink, which would tint it.
        palette = np.reshape(image.getpalette() or [], (-1, 3))
        palette[palette.min(axis=1) >= 248] = 255
        image.putpalette(palette.astype(np.uint8).tobytes())
        file = io.BytesIO()
        image.save(file, "png", compress_level=4)
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _artists(plot: Plot, x: Ruler, y: Ruler) -> list[Artist]:
    artists: list[Artist] = [_line(series, x, y) for series in plot.series if len(series.x)]
    for band in plot.bands:
        outline = [x.place(np.r_[band.x, band.x[::-1]]), y.place(np.r_[band.low, band.high[::-1]])]
        artists.append(Polygon(np.column_stack(outline), color=band.colour, alpha=0.2, linewidth=0))
    if plot.level is not None:
        level = y.place(np.full(2, plot.level))
        artists.append(Line2D(x.limits, level, color=_INK, linewidth=0.6, linestyle=(0, (5, 3))))
    return artists


def _line(series: Series, x: Ruler, y: Ruler) -> Line2D:
    heights = y.place(series.y)
    if series.style == "hollow":
        heights = np.clip(heights, *y.limits)
    # Smaller markers on a dense sweep leave the line between them in view.
    style = {"markersize": 3.4 if len(series.x) <= 60 else 2.6} | _STYLES[series.style]
    return Line2D(x.place(series.x), heights, color=series.colour, **style)
