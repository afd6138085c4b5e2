"""The figures of the paper's results. Each function gives a figure and its data."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from ..model._parameters import Membrane
from ..model._toml import Table
from ..plot._style import (
    BLUE,
    DASHES,
    GREEN,
    GREY,
    PURPLE,
    RED,
    SKY,
    labelled,
    legend,
    legend_above,
    panels,
)
from . import _late
from ._parts import LAGS, T1, TS, Parts, at

Columns = Table
Drawn = tuple[Figure, Columns]

REST = Membrane().resting_potential
VOLTAGE = "membrane potential (mV)"
TITLES = {"S0": "S0", "S0-fast": "S0, fast neuron", "S1": "S1", "S2": "S2"}
GAUSSIAN_TIMES = 0.5, 1.0, 2.0, 4.0
SURVIVAL_TIMES = 0.5, 0.75, 1.0


def _stacked(tables: Sequence[Columns]) -> Columns:
    """Tables one below the other. A single value fills its column."""
    filled = [np.broadcast_arrays(*table.values()) for table in tables]
    return dict(
        zip(tables[0], map(np.concatenate, zip(*filled, strict=True)), strict=True)
    )


def _shared_legend(figure: Figure, ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)


def state_space(parts: Parts) -> Drawn:
    found = parts.windows()
    figure, (ax,) = panels(1, 1)
    labelled(ax, "interval Δt (ms)", "share of states in the first window (%)")
    data = {"interval (ms)": found["steps"]}
    for key, label, colour, dashes in (
        ("upper", "upper bound", RED, "-."),
        ("first", "first window", BLUE, "-"),
        ("lower", "lower bound", GREEN, "--"),
    ):
        ax.plot(found["steps"], 100 * found[key], dashes, color=colour, label=label)
        data[f"{label} (%)"] = 100 * found[key]
    legend(ax)
    return figure, data


def _counts(ax: Axes, xlabel: str, samples: np.ndarray, models: Columns) -> Columns:
    shown = np.flatnonzero(
        np.max([p / p.max() for p in models.values()], axis=0) > 1e-3
    )
    counts = np.arange(shown[0], shown[-1] + 1)
    share = np.bincount(samples, minlength=counts[-1] + 1)[counts] / len(samples)
    labelled(ax, xlabel, "probability")
    edges = np.append(counts, counts[-1] + 1) - 0.5
    ax.stairs(share, edges, fill=True, color=SKY, alpha=0.5, label="particles")
    data = {"count (1)": counts, "particles (probability)": share}
    styles = (RED, "-"), (GREEN, "--"), (PURPLE, ":")
    for (label, pmf), (colour, dashes) in zip(models.items(), styles, strict=False):
        ax.plot(counts, pmf[counts], dashes, color=colour, lw=1.8, label=label)
        data[f"{label} (probability)"] = pmf[counts]
    return data


def occupancy(parts: Parts) -> Drawn:
    (figure, axes), tables = panels(1, 3), []
    for ax, name in zip(axes, ("S0", "S1", "S2"), strict=True):
        found, i = parts.counts(name), at(1)
        models = {"CME": found["occupied"][i]}
        models |= {model: found[model][i] for model in ("binomial", "hypergeometric")}
        samples = parts.runs(name)["occupied"][:, i]
        tables.append(
            {"scenario": name} | _counts(ax, "open receptors at 1 ms", samples, models)
        )
        ax.set_title(name)
    _shared_legend(figure, axes[0])
    return figure, _stacked(tables)


def survival(parts: Parts) -> Drawn:
    (figure, axes), tables, found = panels(1, 3), [], parts.counts("S1")
    for ax, t in zip(axes, SURVIVAL_TIMES, strict=True):
        models = {
            "CME": found["transmitters"][at(t)],
            "binomial": found["survival"][at(t)],
        }
        samples = parts.runs("S1")["transmitters"][:, at(t)]
        tables.append(
            {"time (ms)": t} | _counts(ax, "transmitter molecules", samples, models)
        )
        ax.set_title(f"S1 at {t:g} ms")
    _shared_legend(figure, axes[0])
    return figure, _stacked(tables)


def autocovariance(parts: Parts) -> Drawn:
    figure, (ax,) = panels(1, 1)
    labelled(ax, "lag $t_2 - t_1$ (ms)", "autocovariance (receptors²)")
    data = {"lag (ms)": LAGS}
    for name, colour in (("S0", BLUE), ("S2", RED)):
        for t1, row, dashes in zip(T1, parts.covariance(name), DASHES, strict=False):
            ax.plot(LAGS, row, dashes, color=colour, label=f"{name}, $t_1$ = {t1:g} ms")
            data[f"{name} from {t1:g} ms (receptors^2)"] = row
    legend(ax)
    return figure, data


def time_course(name: str, parts: Parts) -> Drawn:
    model, traces = parts.potential(name), REST + parts.runs(name)["potential"]
    mean, std = REST + model["mean"], model["std"]
    figure, (ax,) = panels(1, 1, TITLES[name])
    labelled(ax, "time (ms)", VOLTAGE)
    band = mean - 2 * std, mean + 2 * std
    ax.fill_between(TS, *band, color=RED, alpha=0.25, lw=0, label="CME ± 2σ")
    ax.plot(TS, traces[:5].T, color=GREY, lw=0.5)[0].set_label("single runs")
    ax.plot(TS, mean, color=RED, label="CME, linear filter")
    marks = [at(t) for t in np.arange(0, 10.1, 0.5)]
    average = traces.mean(0)
    ax.plot(TS[marks], average[marks], "D", color=BLUE, ms=3, label="mean of particles")
    legend(ax)
    data = {
        "time (ms)": TS,
        "CME mean (mV)": mean,
        "CME std (mV)": std,
        "particle mean (mV)": average,
        "particle std (mV)": traces.std(0),
    }
    return figure, data | {f"run {i + 1} (mV)": v for i, v in enumerate(traces[:5])}


def equal_mean_times(parts: Parts) -> list[tuple[str, float]]:
    """When each potential first rises to −79 mV, or comes nearest to it."""
    found = []
    for name in ("S0", "S0-fast", "S2"):
        mean = parts.potential(name)["mean"]
        rising = mean[: np.argmax(mean) + 1]
        found.append((name, TS[np.argmin(np.abs(REST + rising + 79))]))
    return found


def _densities(
    cases: Sequence[tuple[str, float]], parts: Parts, same_range: bool
) -> Drawn:
    figure, axes = panels(*((2, 2) if len(cases) == 4 else (1, 3)))
    tables = []
    for ax, (name, t) in zip(axes, cases, strict=True):
        models = {
            label: stats.norm(REST + part["mean"][at(t)], part["std"][at(t)])
            for label, part in (
                ("Gaussian, linear filter", parts.potential(name)),
                ("Gaussian, nonlinear filter", parts.potential(name, "nonlinear")),
            )
        }
        samples = REST + parts.runs(name)["potential"][:, at(t)]
        low, high = models["Gaussian, nonlinear filter"].interval(1 - 3e-5)
        edges = np.linspace(low, high, 51)
        density = np.histogram(samples, edges)[0] / (len(samples) * np.diff(edges))
        v = (edges[1:] + edges[:-1]) / 2
        labelled(ax, VOLTAGE, "density (1/mV)").set_title(f"{TITLES[name]} at {t:g} ms")
        ax.stairs(density, edges, fill=True, color=SKY, alpha=0.5, label="particles")
        table = {"scenario": name, "time (ms)": t, "potential (mV)": v}
        table["particles (1/mV)"] = density
        for (label, model), style in zip(
            models.items(), ((RED, "-"), (GREY, "--")), strict=True
        ):
            ax.plot(v, model.pdf(v), style[1], color=style[0], label=label)
            table[f"{label} (1/mV)"] = model.pdf(v)
        ax.locator_params("x", nbins=5)
        ax.ticklabel_format(useOffset=False)
        tables.append(table)
    if same_range:
        limits = np.array([ax.get_xlim() for ax in axes])
        for ax in axes:
            ax.set_xlim(limits.min(), limits.max())
    _shared_legend(figure, axes[0])
    return figure, _stacked(tables)


def gaussian(name: str, parts: Parts) -> Drawn:
    return _densities([(name, t) for t in GAUSSIAN_TIMES], parts, same_range=False)


def equal_mean(parts: Parts) -> Drawn:
    return _densities(equal_mean_times(parts), parts, same_range=True)


def variation(parts: Parts) -> Drawn:
    figure, (ax,) = panels(1, 1, "S0")
    labelled(ax, "time (ms)", "coefficient of variation").set_yscale("log")
    data = {"time (ms)": TS[1:]}
    for label, cv, colour, dashes in (
        ("open receptors", parts.counts("S0")["cv"], BLUE, "-."),
        ("potential", parts.potential("S0")["cv"], RED, "-"),
        ("potential, fast neuron", parts.potential("S0-fast")["cv"], GREY, "--"),
    ):
        ax.plot(TS[1:], cv[1:], dashes, color=colour, label=label)
        data[f"{label} (1)"] = cv[1:]
    legend(ax)
    return figure, data


def late_misfit(parts: Parts) -> Drawn:
    found, ts = _late.evidence(parts), _late.TIMES
    figure, (left, right) = panels(1, 2)
    labelled(left, "time (ms)", "Kolmogorov distance from particles")
    left.axhspan(0, found["noise"][0], color="0.9", label="sampling noise")
    data = {"time (ms)": ts, "sampling noise (1)": found["noise"]}
    for key, label, style in (
        ("paper", "linear Gaussian, nonlinear particles", (RED, "o-")),
        ("both_linear", "both linear", (GREEN, "s--")),
        ("both_nonlinear", "both nonlinear, with skewness", (BLUE, "^:")),
    ):
        left.plot(ts, found[key], style[1], color=style[0], label=label)
        data[f"{label} (1)"] = found[key]
    legend(left, loc="center right")
    labelled(right, "time (ms)", "error of the mean (standard deviations)")
    right.axhline(0, color=GREY, lw=0.5)
    right.plot(
        ts, found["filter_shift"], "o-", color=RED, label="from the linear filter"
    )
    error = found["shift_error"]
    right.errorbar(
        ts, found["cme_shift"], error, fmt="^:", color=BLUE, label="from the CME"
    )
    legend_above(right)
    shifts = "filter_shift", "cme_shift", "shift_error"
    return figure, data | {
        f"{key.replace('_', ' ')} (std)": found[key] for key in shifts
    }


FIGURES: dict[str, Callable[[Parts], Drawn]] = {
    "state_space": state_space,
    "autocovariance": autocovariance,
    "variation": variation,
    "potential": partial(time_course, "S0"),
    "potential_density": partial(gaussian, "S0"),
    "late_misfit": late_misfit,
    "fast_potential": partial(time_course, "S0-fast"),
    "fast_potential_density": partial(gaussian, "S0-fast"),
    "equal_mean": equal_mean,
    "occupancy": occupancy,
    "survival": survival,
}
