"""What all figures share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common colour blindnesses.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"
COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, GREY)
DASHES = ("-", "--", "-.", ":")

PANEL = (4.2, 3.2)  # inches


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """`ax`, or new axes, with its labels set."""
    if ax is None:
        from matplotlib import pyplot  # picks a backend, so only when it is needed

        ax = pyplot.figure(figsize=PANEL, layout="constrained").add_subplot()
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, **options: object) -> None:
    ax.legend(**{"frameon": False, "fontsize": "small", **options})


def legend_above(ax: Axes, columns: int = 3) -> None:
    """A legend in one row over the axes, where it covers nothing."""
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    legend(
        ax,
        ncols=columns,
        columnspacing=1,
        handlelength=4.8 / columns,
        handletextpad=0.5,
        **place,
    )


def panels(rows: int, columns: int, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure of lettered panels. The title may hold a user's text: it is not TeX."""
    figure = Figure((PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    if len(axes) > 1:
        for letter, ax in zip("abcdefghijklmnop", axes, strict=False):
            ax.set_title(letter, loc="left", fontweight="bold")
    if title:
        figure.suptitle(title, parse_math=False)
    return figure, axes
