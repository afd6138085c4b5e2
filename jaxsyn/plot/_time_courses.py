"""Results against time."""

import itertools
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes

from ..cme._comparison import Comparison
from ..cme._distribution import Distribution
from ..cme._mean_field import MeanField
from ..cme._solve import Solution
from ..membrane._budget import NoiseBudget
from ..membrane._current import Current
from ..membrane._psp import PSP
from ..model._errors import check_known, check_type
from ..model._parameters import schemes_of, state_names
from ..model._scheme import shares
from ..numerics._light import Values
from ._style import (
    BLUE,
    COLOURS,
    DASHES,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    labelled,
    legend,
    legend_above,
)

TIME = "time (ms)"
OPEN = "open receptors"
POTENTIAL = "potential above rest (mV)"
BAND = np.array([0.025, 0.975])


#: A result that has a mean and quantiles at each time.
Course: TypeAlias = Distribution | PSP | Current


def _band(ax: Axes, ts: Values, result: Course, colour: str, name: str = "") -> Axes:
    """Draw a result's mean as a line, and its central 95% as a band."""
    # A density that is fitted to moments has a tail across 0, which no trial reaches.
    side = -1 if np.sum(np.asarray(result.mean)) < 0 else 1
    low, high = np.asarray(result.quantile(BAND)).T
    if np.all(side * np.asarray(result.mean) >= 0):
        low, high = side * np.maximum(side * np.array([low, high]), 0)
    ts = np.asarray(ts)
    marker = "o" if len(ts) == 1 else None
    ax.plot(
        ts, np.asarray(result.mean), color=colour, marker=marker, label=name or "mean"
    )
    ax.fill_between(
        ts,
        low,
        high,
        color=colour,
        alpha=0.25,
        lw=0,
        label="" if name else "95% of trials",
    )
    ax.margins(x=0)
    legend_above(ax)
    return ax


def _bands(ax: Axes, ts: Values, results: Mapping[str, Course]) -> Axes:
    """Draw a band for each population."""
    for number, (name, result) in enumerate(results.items()):
        _band(ax, ts, result, COLOURS[number % len(COLOURS)], f" {name}")
    return ax


def occupancy(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the mean number of open receptors, and the band that holds 95% of trials.

    Several populations get a line and a band each.

    Args:
        solution: The result of `jaxsyn.solve`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> solution = js.solve(js.presets.S0, np.linspace(0, 1, 21))
        >>> js.plot.occupancy(solution).get_ylabel()
        'open receptors'
    """
    check_type("solution", solution, Solution)
    ax, schemes = labelled(ax, TIME, OPEN), schemes_of(solution.synapse)
    each = {
        name: x.occupied
        for name, x in solution.populations.items()
        if schemes[name].conductances
    }
    if len(each) > 1:
        return _bands(ax, solution.ts, each)
    return _band(ax, solution.ts, solution.occupied, BLUE)


def states(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the mean number of receptors in each state, ± its standard deviation.

    Args:
        solution: The result of `jaxsyn.solve`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes. Open states have the thicker lines.

    Examples:
        >>> solution = js.solve(js.presets.S0, np.linspace(0, 1, 21))
        >>> legend = js.plot.states(solution).get_legend()
        >>> [text.get_text() for text in legend.get_texts()]
        ['R', 'O (open)']
    """
    check_type("solution", solution, Solution)
    ax, ts = labelled(ax, TIME, "receptors (mean ± s.d.)"), np.asarray(solution.ts)
    names, lines = state_names(solution.synapse), []
    levels = (
        share for x in schemes_of(solution.synapse).values() for share in shares(x)
    )
    opened = set(itertools.compress(names, levels))
    for i, name in enumerate(names):
        mean = np.asarray(solution.states[name].mean)
        std = np.asarray(solution.states[name].std)
        dashes, colour = divmod(i, len(COLOURS))
        width = 2.4 if name in opened else 1.2
        lines += ax.plot(
            ts,
            mean,
            DASHES[dashes % len(DASHES)],
            color=COLOURS[colour],
            lw=width,
            marker="o" if len(ts) == 1 else None,
        )
        band = np.clip(
            [mean - std, mean + std],
            0,
            solution.synapse.contacts * solution.plan.receptors,
        )
        ax.fill_between(ts, *band, color=COLOURS[colour], alpha=0.15, lw=0)
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    # Labels are passed apart, or a name that begins with an underscore would be hidden.
    labels = [name + (" (open)" if name in opened else "") for name in names]
    place = {
        "loc": "upper left",
        "bbox_to_anchor": (1, 1),
        "ncols": -(-len(lines) // 13),
    }
    legend(ax, handles=lines, labels=labels, **place)
    return ax


def transmitters(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the mean number of molecules left, and the band that holds 95% of trials.

    Args:
        solution: The result of `jaxsyn.solve`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> solution = js.solve(js.presets.S0, np.linspace(0, 1, 21))
        >>> js.plot.transmitters(solution).get_ylabel()
        'transmitter molecules'
    """
    check_type("solution", solution, Solution)
    ax = labelled(ax, TIME, "transmitter molecules")
    return _band(ax, solution.ts, solution.transmitters, GREEN)


def potential(psp: PSP, ax: Axes | None = None) -> Axes:
    """Draw the mean potential, and the band that holds 95% of trials.

    Args:
        psp: The result of `jaxsyn.psp`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> psp = js.psp(js.presets.S0, js.Membrane(), np.linspace(0, 1, 21))
        >>> js.plot.potential(psp).get_ylabel()
        'potential above rest (mV)'
    """
    check_type("psp", psp, PSP)
    return _band(labelled(ax, TIME, POTENTIAL), psp.ts, psp, RED)


def current(current: Current, ax: Axes | None = None) -> Axes:
    """Draw the mean current, and the band that holds 95% of trials.

    Several populations get a line and a band each.

    Args:
        current: The result of `jaxsyn.current`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> solution = js.solve(js.presets.S0, np.linspace(0, 1, 21))
        >>> js.plot.current(js.current(solution, js.Membrane())).get_ylabel()
        'current (pA)'
    """
    check_type("current", current, Current)
    ax = labelled(ax, TIME, "current (pA)")
    each = {
        name: x for name, x in current.populations.items() if np.any(np.asarray(x.mean))
    }
    return (
        _bands(ax, current.ts, each)
        if len(each) > 1
        else _band(ax, current.ts, current, PURPLE)
    )


def mean_field(field: MeanField, ax: Axes | None = None) -> Axes:
    """Draw the number of open receptors that the mean field expects.

    Args:
        field: The result of `jaxsyn.mean_field`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> field = js.mean_field(js.presets.S0, np.linspace(0, 1, 21))
        >>> js.plot.mean_field(field).get_ylabel()
        'open receptors'
    """
    check_type("field", field, MeanField)
    ax = labelled(ax, TIME, OPEN)
    ax.plot(np.asarray(field.ts), np.asarray(field.occupied), color=BLUE)
    return ax


def variation(solution: Solution, psp: PSP, ax: Axes | None = None) -> Axes:
    """Draw the coefficients of variation of the open receptors and of the potential.

    Args:
        solution: The result of `jaxsyn.solve`.
        psp: The result of `jaxsyn.psp`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes. Times at which a quantity does not vary are left out.

    Examples:
        >>> solution = js.solve(js.presets.S0, np.linspace(0, 1, 21))
        >>> psp = js.psp(js.presets.S0, js.Membrane(), np.linspace(0, 1, 21))
        >>> js.plot.variation(solution, psp).get_yscale()
        'log'
    """
    check_type("solution", solution, Solution)
    check_type("psp", psp, PSP)
    ax = labelled(ax, TIME, "coefficient of variation")
    for ts, cv, label, colour, dashes in (
        (solution.ts, solution.occupied.cv, OPEN, BLUE, "-"),
        (psp.ts, psp.cv, "potential", RED, "--"),
    ):
        uncertain = np.ma.masked_equal(np.asarray(cv), 0)
        ax.plot(np.asarray(ts), uncertain, dashes, color=colour, label=label)
    ax.set_yscale("log")
    legend_above(ax)
    return ax


def comparison(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Draw how far each simple model is from the master equation at each time.

    Args:
        comparison: The result of `jaxsyn.compare`.
        ax: The axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> solution = js.solve(js.presets.S0, np.linspace(0, 1, 21))
        >>> ax = js.plot.comparison(js.compare(solution))
        >>> [line.get_label() for line in ax.lines]
        ['binomial', 'hypergeometric', 'binomial survival']
    """
    check_type("comparison", comparison, Comparison)
    ax = labelled(ax, TIME, "total variation distance from the CME")
    for model, label, colour, dashes in (
        (comparison.binomial, "binomial", GREEN, "--"),
        (comparison.hypergeometric, "hypergeometric", PURPLE, ":"),
        (comparison.survival, "binomial survival", GREY, "-"),
    ):
        distance = np.asarray(model.distance)
        ax.plot(np.asarray(comparison.ts), distance, dashes, color=colour, label=label)
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return ax


def noise_budget(
    budget: NoiseBudget, ax: Axes | None = None, *, of: str = "potential"
) -> Axes:
    """Draw a variance against time, with the share of each source stacked.

    Args:
        budget: The result of `jaxsyn.noise_budget`.
        ax: The axes to draw on. By default, a new figure is made.
        of: Whether to show the variance of the "potential" or of the "current".

    Returns:
        The axes.

    Examples:
        >>> synapse = js.presets.S0.replace(release=js.Release(probability=0.5))
        >>> budget = js.noise_budget(synapse, js.Membrane(), np.linspace(0, 1, 21))
        >>> js.plot.noise_budget(budget, of="current").get_ylabel()
        'variance of the current (pA²)'
    """
    check_type("budget", budget, NoiseBudget)
    units = {"potential": "mV²", "current": "pA²"}
    check_known(of, units, "quantity")
    ax = labelled(ax, TIME, f"variance of the {of} ({units[of]})")
    parts = getattr(budget, of)
    layers = [
        (parts.molecular, "molecular", BLUE),
        (parts.location, "place", GREEN),
        (parts.size, "vesicle size", ORANGE),
        (parts.failures, "failures", "0.8"),
    ]
    if parts.location is None or not np.any(np.asarray(parts.location)):
        del layers[1]
    variances, labels, colours = zip(*layers, strict=True)
    ax.stackplot(
        np.asarray(budget.ts), np.array(variances), labels=labels, colors=colours
    )
    ax.margins(x=0)
    legend_above(ax, len(layers))
    return ax
