"""Simulated runs over what the master equation predicts."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..model._errors import check_known, check_type
from ..model._toml import Table
from ..sampling._runs import Runs
from ..validation._checks import Prediction, sample_autocovariance, state_outcomes
from ..validation._validate import Validation
from ._runs import LABELS
from ._style import BLUE, COLOURS, DASHES, GREY, labelled, legend, panels

_MOST_BARS = 40
_MOST_DOTS = 50
_MARKERS = "os^D"  # one for each of DASHES, once the colours run out


def validation(
    validation: Validation, ax: Axes | None = None, *, quantity: str = "occupied"
) -> Axes:
    """Draw simulated runs as bars or dots, over the lines that the master equation predicts.

    Args:
        validation: The result of `jaxsyn.validate`.
        ax: The axes to draw on. By default, a new figure is made.
        quantity: "occupied" or "transmitters" for their distributions at the tested times,
            "autocovariance", or "potential".

    Returns:
        The axes.

    Examples:
        >>> synapse, membrane, key = js.presets.S0, js.Membrane(), jax.random.key(0)
        >>> runs = js.simulate(synapse, [0.5, 1.0], key=key, realisations=200, membrane=membrane)
        >>> js.plot.validation(js.validate(runs, synapse, membrane)).get_xlabel()
        'open receptors'
    """
    check_type("validation", validation, Validation)
    runs, model = validation.runs, validation._model
    curves = {"autocovariance": autocovariances, "potential": band}
    check_known(quantity, [*model.pmfs, *curves], "quantity")
    ax = labelled(ax, "", "")
    if quantity in curves:
        curves[quantity](runs, model, ax)
    else:
        histograms(runs, model, quantity, ax)
    return ax


def validation_figure(result: Validation, title: str) -> Figure:
    runs, model = result.runs, result._model
    solver = "spatial engine" if model.slack else "master equation"
    title += f"\nlines: {solver}; bars and dots: runs"
    figure, axes = panels(3 if model.states else 2, 2, title)
    histograms(runs, model, "occupied", axes[0])
    if "transmitters" in model.pmfs:
        histograms(runs, model, "transmitters", axes[1])
    else:
        axes[1].set_visible(False)
    autocovariances(runs, model, axes[2])
    band(runs, model, axes[3])
    if model.states:
        states(runs, model, *axes[4:])
    return figure


def histograms(runs: Runs, model: Prediction, quantity: str, ax: Axes) -> None:
    labelled(ax, LABELS[quantity], "probability")
    for number, (i, pmf) in enumerate(
        zip(model.tested, model.pmfs[quantity], strict=True)
    ):
        samples, colour = np.asarray(getattr(runs, quantity))[:, i], _colour(number)
        likely = np.flatnonzero(pmf > 1e-4 * pmf.max())
        low, high = min(likely[0], samples.min()), max(likely[-1], samples.max())
        # Whole counts to a bar, and the pmf averaged over the same bars.
        width = 1 + (high - low) // _MOST_BARS
        edges = np.arange(low, high + width + 1, width) - 0.5
        shares = np.histogram(samples, edges, density=True)[0]
        chances = np.histogram(np.arange(len(pmf)), edges, weights=pmf)[0] / width
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.3)
        marker = "_" if len(chances) == 1 else ""  # or a certain count would not show
        label = f"{model.ts[i]:g} ms"
        ax.plot(
            edges[1:] - width / 2, chances, marker=marker, c=colour, lw=1.2, label=label
        )
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    legend(ax, ncols=2, loc="upper center")


def autocovariances(runs: Runs, model: Prediction, ax: Axes) -> None:
    labelled(ax, "later time (ms)", "autocovariance (receptors²)")
    every = 1 + len(model.ts) // _MOST_DOTS
    for number, (i, curve) in enumerate(model.autocovariances.items()):
        ts, colour = model.ts[i:], _colour(number)
        ax.plot(ts, curve, color=colour, lw=1.2, label=f"from {ts[0]:g} ms")
        dots = sample_autocovariance(runs, i)[::every]
        ax.plot(ts[::every], dots, ".", color=colour, ms=4)
    if model.autocovariances:
        ax.set_ylim(top=1.3 * ax.get_ylim()[1])
        legend(ax, ncols=2, loc="upper center")


def band(runs: Runs, model: Prediction, ax: Axes) -> None:
    labelled(ax, "time (ms)", LABELS["potential"])
    mean, std = model.potential_mean, model.potential_std
    ax.plot(model.ts, mean, color=BLUE, lw=1.2, label="mean")
    edges = mean - 2 * std, mean + 2 * std
    ax.fill_between(model.ts, *edges, color=BLUE, alpha=0.2, lw=0, label="± 2 σ")
    every = 1 + 2 * len(model.ts) // _MOST_DOTS
    sweeps = np.asarray(runs.potential)[:, ::every]
    for side in (-2, 0, 2):
        dots = sweeps.mean(axis=0) + side * sweeps.std(axis=0, ddof=1)
        ax.plot(model.ts[::every], dots, ".", color=BLUE, ms=4)
    legend(ax)


def states(runs: Runs, model: Prediction, ax: Axes, gap_ax: Axes) -> None:
    """The mean count of each state, and beside it how far the runs lie from that."""
    labelled(ax, "time (ms)", "mean receptors in each state")
    labelled(gap_ax, "time (ms)", "gap in the mean (standard errors)")
    gap_ax.axhspan(-2, 2, color=GREY, alpha=0.15, lw=0)
    shown = range(0, len(model.ts), 1 + len(model.ts) // _MOST_DOTS)
    lines = []
    for number, (name, (mean, _)) in enumerate(model.states.items()):
        colour, style = _colour(number), number // len(COLOURS) % len(DASHES)
        lines += ax.plot(model.ts, mean, DASHES[style], color=colour, lw=1.2)
        outcomes = state_outcomes(runs, model, name, shown)
        dots: Table = {
            "marker": _MARKERS[style],
            "color": colour,
            "ms": 2,
            "ls": "",
        }
        ax.plot(model.ts[shown], [x.simulated for x in outcomes], **dots)
        gaps = [(x.simulated - x.expected) / x.error for x in outcomes]
        gap_ax.plot(model.ts[shown], gaps, **dots)
    columns = 3 if runs.populations else 4
    ax.set_ylim(top=(1.05 + 0.1 * -(-len(lines) // columns)) * ax.get_ylim()[1])
    # Labels are passed apart, or a name that begins with an underscore would be hidden.
    place = {"ncols": columns, "loc": "upper center", "columnspacing": 1}
    legend(ax, handles=lines, labels=list(model.states), **place)


def _colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
