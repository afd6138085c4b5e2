"""Recordings, and fits to them."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model._errors import check_type
from ..recordings._recording import Recording
from ._style import BLUE, GREY, RED, labelled, legend, panels

if TYPE_CHECKING:
    from ..fitting.report._result import Fit

_SHOWN = 40  # sweeps
_TIME = "time (ms)"


def _quantity(recording: Recording) -> str:
    return "current (pA)" if recording.unit == "pA" else "potential (mV)"


def recording(recording: Recording, ax: Axes | None = None) -> Axes:
    """Draw some of a recording's sweeps, and the mean of all.

    Args:
        recording: The sweeps.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> sweeps = np.random.default_rng(0).normal(size=(5, 100))
        >>> recording = js.Recording(ts=0.1 * np.arange(100), sweeps=sweeps, unit="pA")
        >>> js.plot.recording(recording).get_ylabel()
        'current (pA)'
    """
    check_type("recording", recording, Recording)
    ax = labelled(ax, _TIME, _quantity(recording))
    count = len(recording.sweeps)
    shown = recording.sweeps[:: -(-count // _SHOWN)]
    lines = ax.plot(recording.ts, shown.T, color=GREY, linewidth=0.4, alpha=0.4)
    lines[0].set_label(f"{len(shown)} of {count} sweeps")
    ax.plot(recording.ts, recording.sweeps.mean(axis=0), color="black", label="mean")
    legend(ax, loc=_free_corner(recording.sweeps.mean(axis=0)))
    return ax


def _free_corner(mean: np.ndarray) -> str:
    low, middle, high = np.percentile(mean, (0, 50, 100))
    return "lower right" if middle - low > high - middle else "upper right"


def fit(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Draw the mean and the standard deviation of the sweeps, against the model's.

    Args:
        fit: What `fit` or `fit_ladder` returned.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> ts, key = 0.04 * np.arange(100), jax.random.key(0)
        >>> runs = js.simulate(js.presets.S0, ts, key=key, realisations=40, method="gillespie")
        >>> noise = np.random.default_rng(0).normal(0, 3, (40, 100))
        >>> events = js.Recording(ts=ts, sweeps=noise - 8.0 * runs.occupied, unit="pA")
        >>> js.plot.fit(js.fit(events, js.presets.S0, free=["unbinding_rate"])).get_ylabel()
        'current (pA)'
    """
    # It is imported here so that the figure of a recording need not wait for JAX.
    from ..fitting.report._result import Fit

    check_type("fit", fit, Fit)
    ax = labelled(ax, _TIME, _quantity(fit.events))
    mean, std = fit.events.sweeps.mean(axis=0), fit.events.sweeps.std(axis=0, ddof=1)
    ax.fill_between(fit.ts, mean - std, mean + std, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(fit.ts, mean, color=BLUE, label="data: mean ± SD")
    ax.plot(fit.ts, fit.mean, color=RED, label="model: mean ± SD")
    ax.plot(fit.ts, np.c_[fit.mean - fit.std, fit.mean + fit.std], ":", color=RED, lw=1)
    legend(ax, loc=_free_corner(mean))
    return ax


def report(result: "Fit", title: str) -> Figure:
    """Events, mean and variance against the model, and residuals."""
    figure, axes = panels(2, 3, title)
    events, ts = result.events, result.ts
    count, unit = len(events.sweeps), events.unit
    mean, variance = events.sweeps.mean(axis=0), events.sweeps.var(axis=0, ddof=1)
    recording(events, axes[0])
    fit(result, axes[1])

    ax = labelled(axes[2], _TIME, f"variance ({unit}²)")
    ax.plot(ts, variance, color=BLUE, label="data")
    ax.plot(ts, result.std**2, color=RED, label="model")
    legend(ax)

    ax = labelled(axes[3], f"mean {_quantity(events)}", f"variance ({unit}²)")
    ax.plot(mean, variance, ".", color=BLUE, markersize=3, label="data")
    ax.plot(result.mean, result.std**2, color=RED, label="model")
    ax.locator_params(axis="x", nbins=5)  # long numbers would run into each other
    legend(ax)

    ax = labelled(axes[4], _TIME, f"mean: data − model ({unit})")
    _against_band(ax, ts, mean - result.mean, 1.96 * result.std / np.sqrt(count))

    ax = labelled(axes[5], "lag (ms)", "autocorrelation of residuals")
    lags = np.arange(1, min(len(ts) // 2, 60))
    residuals = result.residuals
    products = [np.mean(residuals[:, lag:] * residuals[:, :-lag]) for lag in lags]
    band = 1.96 / np.sqrt(count * (len(ts) - lags))
    _against_band(ax, lags * events.interval, np.array(products), band)
    return figure


def _against_band(ax: Axes, x: np.ndarray, y: np.ndarray, band: np.ndarray) -> None:
    ax.fill_between(
        x, -band, band, color=RED, alpha=0.2, lw=0, label="95% under the model"
    )
    ax.plot(x, y, color=BLUE, linewidth=1, label="data")
    ax.margins(y=0.2)  # room for the legend
    legend(ax, loc="upper center", ncols=2)
