"""The cleft from above."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Circle, Rectangle

from ..cme._solve import Solution
from ..model._errors import InputError, check_type
from ..model._parameters import geometry_of
from ._style import GREY, RED, labelled, legend_above

_MARKERS = tuple(map(MarkerStyle, "o^sDvPX*"))  # type: ignore[arg-type]
_INK = 4000  # the area in points² that all receptors share, so that they stay apart


def cleft(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the receptors on the wall, coloured by their highest chance of being open.

    The view is fitted to the receptors and the release. The sides are drawn where they fall
    within it, dashed if they are open.

    Args:
        solution: The result of `jaxsyn.solve`, for a synapse that has a geometry.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> solution = js.solve(js.presets.CENTRAL, [0.6, 10.0])
        >>> js.plot.cleft(solution).get_xlabel()
        'y (µm)'
    """
    check_type("solution", solution, Solution)
    if solution.synapse.geometry is None:
        raise InputError(
            "this synapse has no geometry, so its receptors have no places to draw"
        )
    ax, geometry = labelled(ax, "y (µm)", "z (µm)"), geometry_of(solution.synapse)
    places = {name: np.asarray(x.positions) for name, x in solution.populations.items()}
    chances = {
        name: np.asarray(x.open_chance).max(0)
        for name, x in solution.populations.items()
    }
    highest = max(x.max() for x in chances.values())
    size = min(_INK / solution.plan.receptors, 60)
    for marker, (name, points) in zip(_MARKERS, places.items(), strict=False):
        y, z = points.T
        # A space keeps a name that begins with an underscore in the legend.
        ax.plot([], [], ls="", marker=marker, color=GREY, ms=5, label=f" {name}")
        if chances[name].any() or not highest:
            dots = ax.scatter(
                y,
                z,
                size,
                chances[name],
                marker=marker,
                vmin=0,
                vmax=highest or 1,
                lw=0,
            )
        else:
            ax.scatter(y, z, size, "0.8", marker=marker, lw=0)
    ax.figure.colorbar(
        dots,
        cax=ax.inset_axes((1.03, 0, 0.04, 1)),
        label="highest chance of being open",
    )

    point = np.asarray(geometry.release_point)
    radius = geometry.release_radius
    half = geometry.lateral_size / 2
    ax.plot(*point, "+", color=RED, ms=10, mew=2, label="release")
    ax.add_patch(Circle(tuple(point), radius, fill=False, color=RED, ls=":"))
    dashes = "--" if geometry.sides == "open" else "-"
    ax.add_patch(
        Rectangle((-half, -half), 2 * half, 2 * half, fill=False, color=GREY, ls=dashes)
    )
    reach = 1.15 * max(
        np.abs(np.vstack(list(places.values()))).max(), np.abs(point).max() + radius
    )
    reach = reach or half
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    legend_above(ax)
    return ax
