"""The responses of a train, against their number."""

import numpy as np
from matplotlib.axes import Axes

from ..cme._responses import Responses
from ..model._errors import check_type
from ._style import BLUE, GREEN, GREY, ORANGE, RED, labelled, legend_above

_MOST_MARKED = 40  # the markers of a longer train would run together


def _numbered(
    ax: Axes | None, responses: Responses, label: str
) -> tuple[Axes, np.ndarray, str]:
    """Axes for a train, the number of each release, and a marker that suits so many."""
    check_type("responses", responses, Responses)
    ax, count = labelled(ax, "release", label), len(responses.mean)
    ax.locator_params("x", integer=True)
    return ax, np.arange(count) + 1, "o" if count <= _MOST_MARKED else ""


def responses(responses: Responses, ax: Axes | None = None) -> Axes:
    """Draw the mean amplitude of each response in a train.

    Where every release is sure, bars show the standard deviation. Otherwise amplitudes have a
    peak for each number of vesicles, and a second line shows the mean that they would have if
    the receptors answered every vesicle as they do at the first spike.

    Args:
        responses: The result of `jaxsyn.responses`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> pair = js.presets.S0.replace(release=js.Release(times=[0, 1]))
        >>> js.plot.responses(js.responses(pair)).get_xlabel()
        'release'
    """
    ax, numbers, marker = _numbered(ax, responses, "amplitude ± s.d. (open receptors)")
    mean, vesicles = np.asarray(responses.mean), responses.vesicles
    if vesicles is None or not np.any(np.asarray(vesicles.variance)):
        bars = {"capsize": 3} if marker else {"elinewidth": 0.3}
        ax.errorbar(
            numbers,
            mean,
            np.asarray(responses.std),
            fmt=f"{marker}-",
            color=BLUE,
            **bars,
        )
        return ax
    released = np.asarray(vesicles.mean)
    ax.plot(numbers, mean, f"{marker}-", color=BLUE, ms=4, label="mean")
    ax.plot(
        numbers,
        mean[0] * released / released[0],
        "--",
        color=GREY,
        label="by release alone",
    )
    ax.set_ylabel("amplitude (open receptors)")
    ax.set_ylim(bottom=min(mean.min(), 0))
    legend_above(ax)
    return ax


def plasticity(responses: Responses, ax: Axes | None = None) -> Axes:
    """Draw the three factors whose product is each mean response, relative to the first.

    They are the share of filled sites, the chance that a filled site releases, and the
    receptors' response to one vesicle.

    Args:
        responses: The result of `jaxsyn.responses`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> pair = js.presets.S0.replace(release=js.Release(times=[0, 1]))
        >>> [line.get_label() for line in js.plot.plasticity(js.responses(pair)).lines]
        ['filled sites', 'release', 'receptors']
    """
    ax, numbers, marker = _numbered(ax, responses, "factor, relative to the first")
    for factor, label, colour, dashes in (
        (responses.depletion, "filled sites", RED, "-"),
        (responses.facilitation, "release", ORANGE, "--"),
        (responses.receptor_gain, "receptors", GREEN, "-."),
    ):
        ax.plot(
            numbers,
            np.asarray(factor),
            marker + dashes,
            color=colour,
            ms=4,
            label=label,
        )
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    legend_above(ax)
    return ax
