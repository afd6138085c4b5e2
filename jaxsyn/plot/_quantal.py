"""A fitted terminal beside the amplitudes."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from ..model._errors import check_count, check_type
from ._style import BLUE, COLOURS, GREY, RED, labelled, legend, legend_above, panels

if TYPE_CHECKING:
    from ..fitting.quantal._result import ReleaseFit

_MOST_EVEN = 30  # stimuli on an even axis; a longer train changes most in its first few
_MOST_SHOWN = len(COLOURS)  # protocols
# Where sweeps have their own times, a histogram's curve averages so many trains at most.
_MOST_TRAINS = 20


def _checked(fit: "ReleaseFit") -> str:
    """The unit as it ends a label. It may be a user's text, so it is no TeX."""
    # It is imported here so that the figure of a recording need not wait for JAX.
    from ..fitting.quantal._result import ReleaseFit

    check_type("fit", fit, ReleaseFit)
    unit = fit.data[0].unit.replace("$", r"\$")
    return f" ({unit})" if unit else ""


def release_fit(fit: "ReleaseFit", ax: Axes | None = None) -> Axes:
    """Draw the size of the mean response at each stimulus: the data as dots, the model as lines.

    Args:
        fit: What `fit_release` returned.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> values = rng.normal(-20 * rng.binomial(3, 0.5, 200), 3)
        >>> fit = js.fit_release(js.Amplitudes(values=values, unit="pA"))
        >>> js.plot.release_fit(fit).get_ylabel()
        'size of the mean response (pA)'
    """
    ax = labelled(ax, "stimulus", f"size of the mean response{_checked(fit)}")
    _by_stimulus(fit, ax, "mean")
    return ax


def _by_stimulus(fit: "ReleaseFit", ax: Axes, measure: str) -> None:
    shown = zip(fit.statistics, fit.protocols, COLOURS, strict=False)
    for each, name, colour in shown:
        numbers = np.arange(len(each.mean)) + 1
        sign = fit._sign if measure == "mean" else 1
        ax.plot(
            numbers, sign * getattr(each, measure), "o", color=colour, ms=3, alpha=0.7
        )
        ax.plot(
            numbers,
            sign * getattr(each, f"model_{measure}"),
            "-" if len(numbers) > 1 else "_",
            color=colour,
            ms=25,
            # A label that began with an underscore would be hidden.
            label=" " + name.replace("$", r"\$")[:20],
        )
    if max(len(x.mean) for x in fit.statistics) > _MOST_EVEN:
        _logarithmic(ax)
    else:
        ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    title = "dots: data, lines: model"
    if len(fit.data) > _MOST_SHOWN:
        title += f"; {_MOST_SHOWN} of {len(fit.data)} protocols"
    ax.set_title(title, loc="right", fontsize="small")
    if len(fit.data) > 1 and measure == "mean":
        legend(ax, ncols=1 + (len(fit.data) > 4))


def _logarithmic(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ticks = np.outer(10 ** np.arange(5), [1, 2, 5]).ravel()
    if high > 3 * low:
        ax.set_xticks(ticks[(ticks >= low) & (ticks <= high)])
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(
        NullFormatter() if high > 3 * low else StrMethodFormatter("{x:g}")
    )


def amplitudes(
    fit: "ReleaseFit", stimulus: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of the amplitudes, and the model's density.

    Args:
        fit: What `fit_release` returned.
        stimulus: The place in the train of the responses to take, from 0. By default all.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> values = rng.normal(-20 * rng.binomial(3, 0.5, 200), 3)
        >>> fit = js.fit_release(js.Amplitudes(values=values, unit="pA"))
        >>> js.plot.amplitudes(fit).get_xlabel()
        'all amplitudes (pA)'
    """
    unit, chosen, name = _checked(fit), slice(None), "all amplitudes"
    if stimulus is not None:
        check_count(
            "stimulus", stimulus, 0, max(len(x.mean) for x in fit.statistics) - 1
        )
        chosen = slice(stimulus, stimulus + 1)
        name = f"amplitudes at stimulus {stimulus + 1}"
    ax = labelled(ax, name + unit, "responses")
    values = np.concatenate([x.values[:, chosen].ravel() for x in fit.data])
    if not len(values := values[np.isfinite(values)]):
        return ax
    margin = 0.05 * np.ptp(values) + fit.estimates["noise"].value
    grid = np.linspace(values.min() - margin, values.max() + margin, 300)
    bins = int(np.clip(2.5 * len(values) ** 0.5, 8, 80))
    edges = ax.hist(
        values, bins, range=(grid[0], grid[-1]), color=BLUE, alpha=0.5, label="data"
    )[1]
    expected = np.zeros(len(grid))
    for protocol in fit.data:
        seen = np.isfinite(protocol.values).sum(axis=0)
        trains = np.atleast_2d(protocol.times)
        trains = trains[:: -(-len(trains) // _MOST_TRAINS)]
        for times in trains:
            times = times[np.isfinite(times)] - times[0]
            density = fit.predict(times, protocol.condition).density(grid)
            expected += seen[: len(times)][chosen] @ density[chosen] / len(trains)
    ax.plot(grid, expected * np.diff(edges)[0], color=RED, label="model")
    legend_above(ax)
    return ax


def sites(fit: "ReleaseFit", ax: Axes | None = None) -> Axes:
    """Draw the likelihood against the number of sites, with that number's 95% interval.

    Args:
        fit: What `fit_release` returned.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> values = rng.normal(-20 * rng.binomial(3, 0.5, 200), 3)
        >>> js.plot.sites(js.fit_release(js.Amplitudes(values=values))).get_xlabel()
        'sites'
    """
    _checked(fit)
    ax = labelled(ax, "sites", "log-likelihood, less the best")
    (tried, gains), estimate = fit.profile, fit.estimates["sites"]
    ax.plot(tried, gains, "o-", color=BLUE, ms=4)
    ends = estimate.low - 0.3, min(estimate.high, tried[-1]) + 0.3
    label = "95% interval" + (", which has no end" if estimate.high == np.inf else "")
    ax.axvspan(*ends, color=GREY, alpha=0.15, lw=0, label=label)
    if tried[-1] > 15:
        _logarithmic(ax)
    else:
        ax.locator_params("x", integer=True)
    legend_above(ax)
    return ax


def _variance_mean(fit: "ReleaseFit", ax: Axes) -> None:
    unit = _checked(fit)
    labelled(
        ax, f"size of the mean response{unit}", f"variance{unit.replace(')', '²)')}"
    )
    steady = [
        x for x, y in zip(fit.statistics, fit.data, strict=True) if y.times.ndim == 1
    ]
    _, mean, std, model_mean, model_std = np.concatenate(
        steady or fit.statistics, axis=1
    )
    ax.plot(fit._sign * mean, std**2, "o", color=BLUE, ms=3, alpha=0.7, label="data")
    order = np.argsort(fit._sign * model_mean)
    marker = "-" if np.ptp(model_mean[np.isfinite(model_mean)]) > 1e-9 else "x"
    ax.plot(
        fit._sign * model_mean[order],
        model_std[order] ** 2,
        marker,
        color=RED,
        label="model",
    )
    if classical := fit.variance_mean:
        grid = np.linspace(0, np.nanmax(fit._sign * mean), 100)
        parabola = classical.quantal_size * grid - grid**2 / classical.sites
        noise = fit.estimates["noise"].value
        ax.plot(grid, parabola + noise**2, "--", color=GREY, label="parabola")
    ax.set_xlim(left=min(ax.get_xlim()[0], 0))
    ax.set_ylim(bottom=0)
    legend_above(ax)


def report(fit: "ReleaseFit", title: str) -> Figure:
    """The means and spreads, variance against mean, two histograms, and the sites."""
    figure, axes = panels(2, 3, title)
    release_fit(fit, axes[0])
    _by_stimulus(
        fit, labelled(axes[1], "stimulus", f"standard deviation{_checked(fit)}"), "std"
    )
    _variance_mean(fit, axes[2])
    amplitudes(fit, 0, axes[3])
    amplitudes(fit, None, axes[4])
    sites(fit, axes[5])
    return figure
