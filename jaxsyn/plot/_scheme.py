"""A receptor scheme as a diagram. Lengths are in points, and a place is x + iy."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from ..model._errors import InputError, check_known, check_type
from ..model._scheme import Scheme, graph, shares, step_rates, steps
from ..model._transitions import GONE, TRANSMITTER
from ._scheme_layout import distance, layout
from ._scheme_parts import INK, arrow, box, label, width
from ._style import BLUE, GREY

# Journals ask for text of 7 to 10 points.
_STATE_TEXT, _RATE_TEXT, _SMALL_TEXT = 10.0, 8.0, 7.0
_SHORTEST_ARROW = 30.0
_GAP = 3.5  # between a state and its arrows, and between an arrow and its rate
_APART = 1.4  # from the middle of a pair of arrows to each
# A diagram is stretched until no label is covered, unless too many are for that to help.
_STRETCHES, _HOPELESS = (1.0, 1.2, 1.45, 1.75, 2.1), 40
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _RateLabel(NamedTuple):
    """The label of one arrow. `outline` holds points that cover its text."""

    text: str
    place: complex
    degrees: float
    outline: np.ndarray


def scheme(scheme: Scheme, ax: Axes | None = None, *, rates: str = "values") -> Axes:
    """Draw the states of a receptor and the rates between them, as a diagram.

    Binding runs from left to right where it can, and open states are dark. New axes
    are sized for print. On axes that you give, the text scales to fit.

    Args:
        scheme: The receptor.
        ax: The axes to draw on. By default, a new figure is made.
        rates: Whether the arrows carry the rates' "values" or their "names".

    Returns:
        The axes.

    Examples:
        >>> ax = js.plot.scheme(js.schemes.NMDA_LESTER_JAHR_1992, rates="names")
        >>> "2 kon [T]" in [text.get_text() for text in ax.texts]
        True
    """
    check_type("scheme", scheme, Scheme)
    check_known(rates, ("values", "names"), "kind of rates")
    texts = dict(zip(graph(scheme).edges, _rate_texts(scheme, rates), strict=True))
    levels = any(share not in (0, 1) for share in shares(scheme))
    widest = max(width(state, _STATE_TEXT, "bold") for state in scheme.states)
    size = complex(max(widest + 10, 28), 26 if levels else 20)
    cells = layout(graph(scheme), tuple(share > 0 for share in shares(scheme)))
    for stretch in _STRETCHES:
        places = stretch * _spread(cells, texts, size)
        arrows = {e: _ends(places, e, e[::-1] in texts, size) for e in texts}
        labels, clashes = _place_rates(arrows, texts, places, size)
        if not 0 < clashes < _HOPELESS:
            break

    caption = _caption(scheme, rates, levels)
    corners = np.concatenate(
        [places - size / 2, places + size / 2, *(rate.outline for rate in labels)]
    )
    foot = complex(
        corners.real.min() + np.ptp(corners.real) / 2, corners.imag.min() - 13
    )
    reach = complex(width(caption, _SMALL_TEXT), _SMALL_TEXT) / 2
    ax = _canvas(ax, np.append(corners, [foot - reach, foot + reach]))
    for state, place, share in zip(scheme.states, places, shares(scheme), strict=True):
        _draw_state(ax, state, place, size, share, levels)
    for edge, (start, end) in arrows.items():
        arrow(ax, start, end, half=edge[::-1] in arrows)
    for rate in labels:
        label(ax, rate.place, rate.text, _RATE_TEXT, rotation=rate.degrees)
    label(ax, foot, caption, _SMALL_TEXT, color=GREY)
    return ax


def _rate_texts(scheme: Scheme, rates: str) -> list[str]:
    texts = []
    for step, value in zip(steps(scheme), step_rates(scheme), strict=True):
        if rates == "names" and step.names:
            text = (f"{_number(step.factor)} " if step.factor != 1 else "") + "·".join(
                step.names
            )
        elif np.ndim(value):
            raise InputError(
                f"the rate {step.rate_text} has several values; draw one scheme at a time, "
                'or give rates="names"'
            )
        else:
            text = _number(float(value))
        texts.append(
            text
            + (f" [{TRANSMITTER}]" if step.taken > 0 else "")
            + (f" ({GONE})" if step.consumes else "")
        )
    return texts


def _number(value: float) -> str:
    """Four significant digits, with a power of ten where zeros would be hard to count."""
    digits, _, exponent = f"{value:.4g}".partition("e")
    if not exponent:
        return digits
    return f"{digits}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def _caption(scheme: Scheme, rates: str, levels: bool) -> str:
    numbers = rates == "values" or any(not step.names for step in steps(scheme))
    units = f"Rates per ms, [{TRANSMITTER}] in mM. " if numbers else ""
    return (
        units
        + "Dark states are open"
        + (" (% of full conductance)" if levels else "")
        + "."
    )


def _spread(cells: np.ndarray, texts: dict, size: complex) -> np.ndarray:
    """The states' places, with cells so large that every label has room."""
    across, down = (
        side + _SHORTEST_ARROW + 2 * _GAP for side in (size.real, size.imag)
    )
    room: dict[tuple, float] = {}
    for (i, j), text in texts.items():
        step, length = cells[j] - cells[i], width(text, _RATE_TEXT)
        if abs(step.real) < 1e-9:  # Two columns' labels share the space between them.
            beside = cells[i].real - np.sign(step.imag) / 2, (cells[i] + cells[j]).imag
            room[beside] = room.get(beside, 4 * _GAP) + length + _GAP + _APART
            across = max(across, room[beside])
        else:
            across = max(across, size.real + length + 4 * _GAP)
    steps = np.array([cells[j] - cells[i] for i, j in texts])
    if np.any(abs(steps.real * steps.imag) > 1e-9):  # Slanting arrows need more room.
        across = 1.25 * across
        down = max(down, 0.85 * across)
    return across * cells.real + 1j * down * cells.imag


def _ends(
    places: np.ndarray, edge: tuple[int, int], paired: bool, size: complex
) -> tuple[complex, complex]:
    """Where an arrow leaves one state's box, and where it reaches the other's."""
    start, end = places[list(edge)]
    way = (end - start) / abs(end - start)
    half = size / 2 + complex(_GAP, _GAP)
    inset = way / max(abs(way.real) / half.real, abs(way.imag) / half.imag)
    aside = 1j * way * _APART * paired
    return start + inset + aside, end - inset + aside


def _place_rates(
    arrows: dict, texts: dict, places: np.ndarray, size: complex
) -> tuple[list[_RateLabel], int]:
    """The labels, and how many of them touch something.

    Each goes beside its arrow: at the middle, unless something is in the way.
    """
    labels: list[_RateLabel] = []
    touching, half = 0, size / 2 + (2 + 2j)
    lengths = {edge: round(abs(end - start)) for edge, (start, end) in arrows.items()}
    for edge in sorted(arrows, key=lengths.__getitem__):
        others = [ends for other, ends in arrows.items() if set(other) != set(edge)]
        starts, ends = np.array(others, complex).reshape(-1, 2).T
        taken = np.concatenate([np.zeros(0), *(rate.outline for rate in labels)])
        sides = (1,) if edge[::-1] in arrows else (1, -1)
        options = [
            _beside(arrows[edge], texts[edge], along, side)
            for along in (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8)
            for side in sides
        ]
        points = np.array([option.outline for option in options])[..., None]
        offsets = points - places
        inside = (abs(offsets.real) < half.real) & (abs(offsets.imag) < half.imag)
        crossed, covered = distance(points, starts, ends) < 4, abs(points - taken) < 4
        clashes = sum(hit.any(2).sum(1) for hit in (inside, crossed, covered))
        labels.append(options[int(np.argmin(clashes))])
        touching += bool(np.min(clashes))
    return labels, touching


def _beside(
    ends: tuple[complex, complex], text: str, along: float, side: int
) -> _RateLabel:
    """A label to the left of an arrow. It is level if the arrow is upright."""
    start, end = ends
    way, length = (end - start) / abs(end - start), width(text, _RATE_TEXT)
    upright = abs(way.real) < 1e-9
    reading = 1 if upright else way * np.sign(way.real)
    away = _GAP + 1 + (length if upright else _RATE_TEXT - 1) / 2
    place = start + along * (end - start) + side * 1j * way * away
    row = np.linspace(-length / 2, length / 2, 3 + int(length / 4))
    outline = place + reading * np.concatenate([row - 3j, row + 3j])
    return _RateLabel(text, place, float(np.angle(reading, deg=True)), outline)


def _canvas(ax: Axes | None, points: np.ndarray) -> Axes:
    """Bare axes around some points. On new ones, a unit of length is one point."""
    x, y = (np.array([p.min() - 6, p.max() + 6]) for p in (points.real, points.imag))
    if ax is None:
        from matplotlib import pyplot  # picks a backend, so only when it is needed

        inches = np.ptp(x) / 72, np.ptp(y) / 72
        ax = pyplot.figure(figsize=inches, layout="constrained").add_subplot()
    ax.set(xlim=x, ylim=y, aspect="equal")
    ax.set_axis_off()
    return ax


def _draw_state(
    ax: Axes, name: str, place: complex, size: complex, share: float, levels: bool
) -> None:
    # A weaker conductance is paler, but stays dark enough for white text.
    depth = 0.6 + 0.4 * min(share, 1)
    fill = tuple(1 - depth * (1 - np.array(to_rgb(BLUE)))) if share else "#F2F2F2"
    box(ax, place, size, facecolor=fill, edgecolor=fill if share else GREY, lw=0.6)
    colour = "white" if share else INK
    lift = 4.5j if share and levels else 0j
    label(ax, place + lift, name, _STATE_TEXT, color=colour, weight="bold")
    if lift:
        label(ax, place - 6.5j, f"{100 * share:.3g}%", _SMALL_TEXT, color=colour)
