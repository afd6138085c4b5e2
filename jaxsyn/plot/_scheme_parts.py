"""The pieces of a scheme's diagram. Lengths are in points, at the natural size."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, Polygon
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

INK = "#1A1A1A"
_STROKE = 0.7
_BARB = 5.5 - 2.6j  # from an arrow's tip back to its barb


class _Label(Text):
    """Text that grows and shrinks with the axes, so the diagram fits any panel."""

    natural_size = 0.0

    def draw(self, renderer: RendererBase) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (1, 0)])
        size = self.natural_size * (right - left) / renderer.points_to_pixels(1)
        self.set_fontsize(max(size, 1))
        super().draw(renderer)


def width(text: str, size: float, weight: str = "normal") -> float:
    font = FontProperties(size=size, weight=weight)
    with warnings.catch_warnings(action="ignore"):  # Drawing warns of missing glyphs.
        return text_to_path.get_text_width_height_descent(text, font, False)[0]


def label(ax: Axes, place: complex, text: str, size: float, **style: Any) -> None:
    """Text centred on a place. It may be a user's, so it is not TeX."""
    style = {"color": INK, "ha": "center", "va": "center_baseline"} | style
    artist = _Label(
        place.real, place.imag, text, size=size, rotation_mode="anchor", **style
    )
    artist.set(parse_math=False, usetex=False, in_layout=False, clip_on=False, zorder=4)
    artist.natural_size = size
    ax.add_artist(artist)


def box(ax: Axes, centre: complex, size: complex, **style: Any) -> None:
    corner = centre - size / 2
    rounded = "round,pad=0,rounding_size=5"
    place = corner.real, corner.imag
    ax.add_patch(FancyBboxPatch(place, size.real, size.imag, rounded, **style))


def arrow(ax: Axes, start: complex, end: complex, *, half: bool) -> None:
    """An arrow. Half of one has its barb on the left, as in the sign ⇌."""
    length, edge = abs(end - start), 0.5j * _STROKE
    neck = length - 0.75 * _BARB.real
    left = np.array([edge, neck + edge, length - _BARB])
    right = [length - edge, -edge] if half else [length, *left[::-1].conj()]
    outline = start + (end - start) / length * np.array([*left, *right])
    corners = np.column_stack([outline.real, outline.imag])
    ax.add_patch(Polygon(corners, facecolor=INK, linewidth=0))
