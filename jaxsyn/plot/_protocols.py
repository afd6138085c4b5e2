"""Figures across protocols: pulses on a receptor, and intervals between bits."""

from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..cme._detection import Detection
from ..diffusion._pulse import PulseResponse
from ..model._errors import InputError, check_type
from ._style import BLUE, ORANGE, labelled, legend

_MOST_NAMED = 8  # a longer legend would cover the curves
_LEAST_RATE = 1e-12  # an error rate below this is rounding


def pulses(response: PulseResponse, ax: Axes | None = None) -> Axes:
    """Draw the open probability over time, with a curve for each protocol.

    Args:
        response: The result of `jaxsyn.pulse_response`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> ts = np.linspace(0, 40, 401)
        >>> pair = js.pulse_response(js.schemes.AMPA_JONAS_1993, ts, starts=[0, 20])
        >>> js.plot.pulses(pair).get_ylabel()
        'open probability'
    """
    check_type("response", response, PulseResponse)
    ax = labelled(ax, "time (ms)", "open probability")
    curves = np.atleast_2d(response.open_probability)
    doses = np.atleast_1d(response.concentration)
    colours = (
        colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
        if len(curves) > 1
        else [BLUE]
    )
    for curve, colour, dose in zip(curves, colours, doses, strict=True):
        ax.plot(np.asarray(response.ts), curve, color=colour, label=f"{dose:.3g} mM")
    if np.ptp(doses) and len(doses) <= _MOST_NAMED:
        legend(ax)
    return ax


def dose_response(response: PulseResponse, ax: Axes | None = None) -> Axes:
    """Draw the peak of the response to the first pulse, against its concentration.

    Args:
        response: The result of `jaxsyn.pulse_response`, for a list of concentrations.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> doses = np.geomspace(0.01, 10, 7)
        >>> response = js.pulse_response(js.schemes.AMPA_JONAS_1993, [1.0], concentration=doses)
        >>> js.plot.dose_response(response).get_xscale()
        'log'
    """
    check_type("response", response, PulseResponse)
    doses = np.atleast_1d(response.concentration)
    if not np.ptp(doses):
        raise InputError(
            "a dose-response curve needs several concentrations; give pulse_response a list of them"
        )
    ax = labelled(ax, "concentration (mM)", "peak open probability")
    order = np.argsort(doses)
    ax.plot(doses[order], np.asarray(response.peaks)[order, 0], "o-", color=BLUE, ms=4)
    ax.set_xscale("log", nonpositive="mask")
    ax.set_ylim(bottom=0)
    return ax


def recovery(response: PulseResponse, ax: Axes | None = None) -> Axes:
    """Draw the last peak as a share of the first, against the time between the last two pulses.

    Args:
        response: The result of `jaxsyn.pulse_response`, with a row of `starts` for each interval.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> starts = [[0, gap] for gap in (10, 30, 100, 300)]
        >>> response = js.pulse_response(js.schemes.AMPA_JONAS_1993, [1.0], starts=starts)
        >>> js.plot.recovery(response).get_xlabel()
        'interval (ms)'
    """
    check_type("response", response, PulseResponse)
    starts = np.atleast_2d(response.starts)
    if starts.shape[1] < 2:
        raise InputError(
            "recovery needs two pulses or more; give pulse_response rows of starts such as "
            "[[0, 10], [0, 100]]"
        )
    peaks, gaps = np.atleast_2d(response.peaks), starts[:, -1] - starts[:, -2]
    if not np.all(peaks[:, 0] > 0):
        raise InputError(
            "the first pulse opens no receptors, so there is nothing to recover"
        )
    ax = labelled(ax, "interval (ms)", "last peak / first peak")
    order = np.argsort(gaps)
    ax.plot(gaps[order], (peaks[:, -1] / peaks[:, 0])[order], "o-", color=BLUE, ms=4)
    ax.set_ylim(bottom=0)
    return ax


def error_rates(detections: Iterable[Detection], ax: Axes | None = None) -> Axes:
    """Draw the error rate against the interval, beside what the binomial model predicts.

    Bars show the accuracy. A rate that is below its accuracy is drawn as an upper bound, by a
    triangle.

    Args:
        detections: Results of `jaxsyn.detection`, one for each interval.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> small = js.presets.S0.replace(transmitters=30, receptors=12, binding_rate=0.2)
        >>> js.plot.error_rates([js.detection(small, interval=5.0)]).get_yscale()
        'log'
    """
    each = list(detections) if isinstance(detections, Iterable) else [detections]
    if not each:
        raise InputError(
            "there is nothing to draw; give a result of detection for each interval"
        )
    for one in each:
        check_type("each of detections", one, Detection)
    rows = (
        (x.interval, x.error_rate, x.accuracy.error_rate, x.binomial_error_rate)
        for x in each
    )
    intervals, rates, errors, binomial = np.array(sorted(rows)).T
    ax, known = labelled(ax, "interval (ms)", "error rate"), rates > errors
    ax.errorbar(
        intervals[known],
        rates[known],
        errors[known],
        fmt="o-",
        color=BLUE,
        ms=4,
        label="exact",
    )
    if not known.all():
        bounds = (rates + errors)[~known]
        ax.plot(intervals[~known], bounds, "v", color=BLUE, label="exact, at most")
    shown = binomial > _LEAST_RATE
    ax.plot(
        intervals[shown],
        binomial[shown],
        "s--",
        color=ORANGE,
        ms=4,
        label="binomial model",
    )
    ax.set_yscale("log")
    legend(ax)
    return ax
