"""Distributions at one time, and across two."""

import numpy as np
from matplotlib.axes import Axes

from ..cme._comparison import Comparison
from ..cme._solve import Solution
from ..cme._two_time import TwoTime
from ..membrane._psp import PSP, at_one_time
from ..model._errors import InputError, check_type
from ..model._numbers import are_numbers
from ..model._parameters import has_two_states
from ..model._times import Numbers
from ..numerics._light import Values
from ._style import (
    BLUE,
    COLOURS,
    DASHES,
    GREEN,
    GREY,
    PURPLE,
    RED,
    labelled,
    legend,
    legend_above,
)
from ._time_courses import OPEN, POTENTIAL

# A bar below this share of the highest one is less than a pixel high, and is left out.
_VISIBLE = 2e-4
_TAIL = 1e-4  # the probability that lies beyond each end of a drawn density
# Each curve needs a colour of its own, and the palette has six besides grey.
_MOST_CURVES = 6
_ROUNDING = 1e-9  # ms by which a time may miss the range of the saved ones


def _index(ts: Values, mean: Values, t: float | None) -> int:
    """The index of the saved time nearest to `t`, or of the mean's peak without one."""
    if t is None:
        return int(np.argmax(np.abs(np.asarray(mean))))
    ts = np.asarray(ts)
    if not (are_numbers(t) and ts[0] - _ROUNDING <= t <= ts[-1] + _ROUNDING):
        raise InputError(f"t must be from {ts[0]:g} to {ts[-1]:g} ms, but it is {t}")
    return int(np.argmin(np.abs(ts - t)))


def _span(pmf: np.ndarray) -> slice:
    """The counts whose probability is large enough to see, and one more on each side."""
    seen = np.flatnonzero(pmf > _VISIBLE * pmf.max())
    return slice(max(seen[0] - 1, 0), min(seen[-1] + 2, len(pmf)))


def distribution(
    solution: Solution,
    ax: Axes | None = None,
    *,
    t: float | None = None,
    comparison: Comparison | None = None,
) -> Axes:
    """Draw the distribution of the number of open receptors at one time.

    Args:
        solution: The result of `jaxsyn.solve`.
        ax: The axes to draw on. By default, a new figure is made.
        t: The time in ms. The nearest saved time is drawn, and by default the one at
            which the mean peaks.
        comparison: The result of `jaxsyn.compare`. With it the binomial model is drawn
            too, and for receptors with two states also the hypergeometric one.

    Returns:
        The axes.

    Examples:
        >>> solution = js.solve(js.presets.S0, np.linspace(0, 1, 21))
        >>> js.plot.distribution(solution, t=0.5).get_xlabel()
        'open receptors at 0.5 ms'
    """
    check_type("solution", solution, Solution)
    i = _index(solution.ts, solution.occupied.mean, t)
    ax = labelled(ax, f"{OPEN} at {np.asarray(solution.ts)[i]:.3g} ms", "probability")
    pmf = np.asarray(solution.occupied.pmf)[i]
    models = []
    if comparison is not None:
        models = [
            (np.asarray(getattr(comparison, name).distribution.pmf)[i], name, *style)
            for name, *style in (
                ("binomial", GREEN, "--"),
                ("hypergeometric", PURPLE, ":"),
            )
            if name == "binomial" or has_two_states(solution.synapse)
        ]
    span = _span(np.max([pmf, *(model[0] for model in models)], axis=0))
    counts = np.arange(len(pmf))[span]
    edges = np.append(counts, counts[-1] + 1) - 0.5
    ax.stairs(
        pmf[span],
        edges,
        fill=True,
        color=BLUE,
        alpha=0.35,
        label="jaxsyn" if solution.populations else "CME",
    )
    for model, name, colour, dashes in models:
        ax.plot(counts, model[span], dashes, color=colour, lw=1.8, label=name)
    ax.locator_params("x", integer=True)
    legend_above(ax)
    return ax


def potential_density(
    psp: PSP, ax: Axes | None = None, *, t: float | None = None
) -> Axes:
    """Draw the density of the potential at one time, and a Gaussian for comparison.

    Args:
        psp: The result of `jaxsyn.psp`.
        ax: The axes to draw on. By default, a new figure is made.
        t: The time in ms. The nearest saved time is drawn, and by default the one at
            which the mean peaks.

    Returns:
        The axes.

    Examples:
        >>> psp = js.psp(js.presets.S0, js.Membrane(), np.linspace(0, 1, 21))
        >>> js.plot.potential_density(psp, t=0.5).get_xlabel()
        'potential above rest at 0.5 ms (mV)'
    """
    check_type("psp", psp, PSP)
    i = _index(psp.ts, psp.mean, t)
    at = f" at {np.asarray(psp.ts)[i]:.3g} ms"
    ax = labelled(ax, POTENTIAL.replace(" (", f"{at} ("), "density (1/mV)")
    now = at_one_time(psp, i)
    low, high = np.asarray(now.quantile(np.array([_TAIL, 1 - _TAIL])))[0]
    margin = 0.05 * (high - low) or 1.0
    v = np.linspace(low - margin, high + margin, 1500)
    ax.fill_between(v, np.asarray(now.pdf(v))[0], color=RED, alpha=0.35, label="jaxsyn")
    gaussian = np.asarray(now.pdf(v, gaussian=True))[0]
    ax.plot(v, gaussian, "--", color=GREY, label="Gaussian")
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return ax


def autocovariance(
    t1: Numbers, t2: Numbers, covariance: Numbers, ax: Axes | None = None
) -> Axes:
    """Draw the autocovariance of the number of open receptors.

    Up to six times `t1` give a curve each, against the lag. More give an image.

    Args:
        t1: The times of the rows, in ms.
        t2: The times of the columns, in ms.
        covariance: The result of `jaxsyn.autocovariance` for these times.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> t1, t2 = [1.0], [1.0, 1.1]
        >>> covariance = js.autocovariance(js.presets.S0, t1, t2)
        >>> len(js.plot.autocovariance(t1, t2, covariance).lines)
        1
    """
    if not all(map(are_numbers, (t1, t2, covariance))):
        raise InputError("t1, t2 and covariance must each be an array of numbers")
    rows, columns, values = np.ravel(t1), np.ravel(t2), np.asarray(covariance)
    if values.shape != (len(rows), len(columns)):
        raise InputError(
            f"covariance must have the shape (len(t1), len(t2)), not {values.shape}"
        )
    order, name = np.argsort(columns), "autocovariance (receptors²)"
    columns, values = columns[order], values[:, order]
    if len(rows) > _MOST_CURVES:
        order = np.argsort(rows)
        ax = labelled(ax, "$t_2$ (ms)", "$t_1$ (ms)")
        return _image(ax, columns, rows[order], values[order], name)
    ax = labelled(ax, "lag $t_2 - t_1$ (ms)", name)
    for i, (start, row) in enumerate(zip(rows, values, strict=True)):
        label = f"$t_1$ = {start:g} ms"
        ax.plot(columns - start, row, DASHES[i % 4], color=COLOURS[i], label=label)
    legend(ax)
    return ax


def two_time(
    result: TwoTime, ax: Axes | None = None, *, conditional: bool = False
) -> Axes:
    """Draw the joint distribution of the open receptors at two times, as an image.

    Args:
        result: The result of `jaxsyn.two_time`.
        ax: The axes to draw on. By default, a new figure is made.
        conditional: Whether to show the distribution at the second time given the
            count at the first, in place of the joint one.

    Returns:
        The axes.

    Examples:
        >>> small = js.presets.S0.replace(transmitters=30, receptors=10)
        >>> js.plot.two_time(js.two_time(small, 0.5, 0.6)).get_ylabel()
        'open receptors at 0.5 ms'
    """
    check_type("result", result, TwoTime)
    ax = labelled(ax, f"{OPEN} at {result.t2:g} ms", f"{OPEN} at {result.t1:g} ms")
    joint = np.asarray(result.joint)
    rows, columns = _span(joint.sum(1)), _span(joint.sum(0))
    values = np.asarray(result.conditional) if conditional else joint
    counts = np.arange(len(joint))
    name = "probability, given the row" if conditional else "probability"
    return _image(ax, counts[columns], counts[rows], values[rows, columns], name)


def _image(
    ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, name: str
) -> Axes:
    mesh = ax.pcolormesh(x, y, values, shading="nearest", cmap="cividis")
    ax.figure.colorbar(mesh, ax=ax, label=name)
    return ax
