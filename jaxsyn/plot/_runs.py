"""Simulated sweeps."""

import numpy as np
from matplotlib.axes import Axes

from ..model._errors import InputError, check_known, check_type
from ..sampling._runs import Runs
from ._style import BLUE, GREY, labelled, legend

LABELS = {
    "occupied": "open receptors",
    "conducting": "conductance (full channels)",
    "transmitters": "transmitters",
    "potential": "potential above rest (mV)",
}
_SHOWN = 5  # single runs; more would hide the mean


def runs(runs: Runs, ax: Axes | None = None, *, quantity: str = "occupied") -> Axes:
    """Draw the first few runs, the mean of all, and the band that holds 95% of them.

    Args:
        runs: The result of `jaxsyn.simulate`.
        ax: The axes to draw on. By default, a new figure is made.
        quantity: "occupied", "conducting", "transmitters", "potential", or the name of
            a state.

    Returns:
        The axes.

    Examples:
        >>> ts, key = np.linspace(0, 1, 21), jax.random.key(0)
        >>> runs = js.simulate(js.presets.AMPA, ts, key=key, realisations=10)
        >>> js.plot.runs(runs, quantity="C4").get_ylabel()
        'receptors in C4'
    """
    check_type("runs", runs, Runs)
    check_known(quantity, [*LABELS, *runs.states], "quantity")
    values = getattr(runs, quantity) if quantity in LABELS else runs.states[quantity]
    if values is None:
        raise InputError("these runs have no potential; give simulate a membrane")
    ts, sweeps = np.asarray(runs.ts), np.asarray(values)
    ax = labelled(ax, "time (ms)", LABELS.get(quantity, f"receptors in {quantity}"))
    low, high = np.quantile(sweeps, [0.025, 0.975], axis=0)
    ax.fill_between(ts, low, high, color=BLUE, alpha=0.2, lw=0, label="95% of runs")
    first, *_ = ax.plot(ts, sweeps[:_SHOWN].T, color=GREY, lw=0.5, alpha=0.7)
    first.set_label("single runs")
    ax.plot(ts, sweeps.mean(axis=0), color=BLUE, label=f"mean of {len(sweeps):,}")
    legend(ax)
    return ax
