"""What `jaxsyn run` prints, tabulates and draws."""

import itertools
import textwrap
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from ..cme._comparison import Comparison
from ..cme._mean_field import mean_field
from ..cme._responses import Responses
from ..cme._solve import Solution
from ..membrane._budget import NoiseBudget
from ..membrane._current import Current
from ..membrane._psp import PSP
from ..model._parameters import has_ambient, has_two_states, scatters, state_names
from ..model._times import MAX_TIMES
from ..model._toml import Table
from ..plot._style import panels
from ..plot._time_courses import BAND, Course

# Both limits are conventions for the printed advice, and change no number.
GOOD_ENOUGH = 0.02  # in total variation: no probability is off by more than this
_RESOLVED = 0.98  # the share of the true peak that the saved times must reach
# The true peak is sought at so many times after each spike, from this share of the interval on.
# They lie 7% apart, which finds the height of a smooth peak to 0.1%.
_PROBES, _EARLIEST = 200, 1e-6
_MOST_PROBABILITIES = 50_000_000  # 400 MB, and as much again for the model of survival
_FACTORS = "depletion", "facilitation", "receptor_gain"
_MODELS = "binomial", "hypergeometric", "survival"


class Results(NamedTuple):
    """What a run computed. Only random releases have a budget, and only trains responses."""

    solution: Solution
    psp: PSP
    current: Current
    comparison: Comparison
    budget: NoiseBudget | None
    responses: Responses | None

    @property
    def many_states(self) -> bool:
        return len(self.solution.states) > 2

    @property
    def models(self) -> tuple[str, ...]:
        """The simple models that apply. The hypergeometric is one of two states."""
        has_survival = self.has_transmitter_pmf and not self.solution.populations
        applies = True, has_two_states(self.solution.synapse), has_survival
        return tuple(itertools.compress(_MODELS, applies))

    @property
    def has_transmitter_pmf(self) -> bool:
        """Whether the pmf of the transmitters is worth its cost. In a long train it is not."""
        solution, effort = self.solution, self.solution.plan.distributions
        if has_ambient(synapse := solution.synapse):
            return False
        release = synapse.release
        vesicles = synapse.contacts * release.sites * len(release.times)
        counts = vesicles * (len(release.size_pmf(solution.plan.transmitters)) - 1)
        if solution.populations:  # Each of its components takes as much again.
            return 10 * counts * len(solution.ts) <= _MOST_PROBABILITIES
        if effort is None and synapse.contacts == 1:
            return True
        is_thinned = effort is not None and effort.kept
        return not is_thinned and counts * len(solution.ts) <= _MOST_PROBABILITIES

    @property
    def sources(self) -> tuple[str, ...]:
        """The parts of the noise budget that this synapse can have."""
        placed = ("location",) if scatters(self.solution.synapse) else ()
        return "failures", "size", *placed, "molecular"

    @property
    def populations(self) -> list[str]:
        """The populations that conduct, if the synapse names any."""
        each = self.solution.synapse.populations or {}
        return [name for name, x in each.items() if x.scheme.conductances]

    @property
    def courses(self) -> dict[str, tuple[Course, str]]:
        """Each quantity that has a band, with its unit."""
        return {
            "occupancy": (self.solution.occupied, "receptors"),
            "potential": (self.psp, "mV"),
            "current": (self.current, "pA"),
        }


def _peak(result: Course) -> int:
    return int(np.argmax(np.abs(np.asarray(result.mean))))


def _at_peak(ts: np.ndarray, result: Course, unit: str) -> Table:
    i = _peak(result)
    moments = {
        key: np.asarray(getattr(result, key))[i] for key in ("mean", "std", "skewness")
    }
    return {"time_ms": ts[i], "unit": unit} | moments


def tables(results: Results) -> dict[str, Table]:
    """The columns of each CSV file."""
    solution, comparison = results.solution, results.comparison
    time = {"time (ms)": solution.ts}
    files: dict[str, Table] = {}
    everything = results.courses | {
        "transmitters": (solution.transmitters, "molecules")
    }
    for name, (result, unit) in everything.items():
        low = high = np.full(len(solution.ts), np.nan)
        if name != "transmitters" or results.has_transmitter_pmf:
            low, high = np.asarray(result.quantile(BAND)).T
        files[f"{name}.csv"] = time | {
            f"mean ({unit})": result.mean,
            f"std ({unit})": result.std,
            "skewness (1)": result.skewness,
            f"2.5% quantile ({unit})": low,
            f"97.5% quantile ({unit})": high,
        }
    files["occupancy.csv"]["lost mass (1)"] = solution.lost_mass
    files["occupancy.csv"]["error of the pmf (1)"] = solution.error
    files["states.csv"] = time | {
        f"{name} {key} (receptors)": getattr(solution.states[name], key)
        for name in state_names(solution.synapse)
        for key in ("mean", "std")
    }
    if results.populations:
        files["populations.csv"] = time | {
            f"{name} {quantity} {key} ({unit})": getattr(result, key)
            for name in results.populations
            for quantity, result, unit in (
                ("open", solution.populations[name].occupied, "receptors"),
                ("current", results.current.populations[name], "pA"),
            )
            for key in ("mean", "std")
        }
    if solution.synapse.geometry is not None:
        each = solution.populations.values()
        y, z = np.vstack([np.asarray(x.positions) for x in each]).T
        files["receptors.csv"] = {
            "population": np.repeat(
                list(solution.populations), [x.open_chance.shape[1] for x in each]
            ),
            "y (um)": y,
            "z (um)": z,
            "highest chance of being open (1)": np.hstack(
                [x.open_chance for x in each]
            ).max(0),
        }
    files["comparison.csv"] = time | {
        f"{name} distance (1)": getattr(comparison, name).distance
        for name in results.models
    }
    pmfs = {"CME": solution.occupied} | {
        name: getattr(comparison, name).distribution
        for name in results.models
        if name != "survival"
    }
    files["peak_distribution.csv"] = {
        "open (receptors)": np.arange(solution.occupied.pmf.shape[1])
    } | {
        f"{name} (probability)": np.asarray(each.pmf)[_peak(solution.occupied)]
        for name, each in pmfs.items()
    }
    if results.budget is not None:
        files["noise_budget.csv"] = time | {
            f"{name} {part} ({unit}^2)": getattr(getattr(results.budget, name), part)
            for name, unit in (("potential", "mV"), ("current", "pA"))
            for part in ("total", *results.sources)
        }
    if (train := results.responses) is not None:
        assert train.vesicles is not None
        files["responses.csv"] = {
            "peak time (ms)": train.peak_times,
            "mean amplitude (receptors)": train.mean,
            "std (receptors)": train.std,
            "correlation with the last (1)": np.array(
                [None, *np.asarray(train.correlation).tolist()]
            ),
            "mean release (vesicles)": train.vesicles.mean,
            "failures (probability)": np.asarray(train.vesicles.pmf)[:, 0],
            "depletion factor (1)": train.depletion,
            "facilitation factor (1)": train.facilitation,
            "receptor factor (1)": train.receptor_gain,
        }
    return files


def findings(results: Results) -> Table:
    """The results in `summary.json`."""
    solution, ts = results.solution, np.asarray(results.solution.ts)
    found: Table = {}
    for name, (result, unit) in results.courses.items():
        found[f"peak_{name}"] = _at_peak(ts, result, unit)
    if results.populations:
        found["populations"] = {
            name: {
                "peak_occupancy": _at_peak(
                    ts, solution.populations[name].occupied, "receptors"
                ),
                "peak_current": _at_peak(ts, results.current.populations[name], "pA"),
            }
            for name in results.populations
        }
    for name in results.models:
        model = getattr(results.comparison, name)
        distance = np.asarray(model.distance)
        worst = np.argmax(distance)
        found[name] = {
            "largest_distance": distance[worst],
            "time_ms": ts[worst],
            "variance_ratio": np.asarray(model.variance_ratio)[worst],
            "good_enough": distance[worst] <= GOOD_ENOUGH,
        }
    if results.budget is not None:
        found["noise_budget"] = {"exact": results.budget.exact}
        for name in ("potential", "current"):
            parts, i = getattr(results.budget, name), _peak(results.courses[name][0])
            variances = np.array([getattr(parts, part) for part in results.sources])[
                :, i
            ]
            shares = variances / (variances.sum() or 1)
            found["noise_budget"][name] = dict(
                zip(results.sources, shares, strict=True)
            )
    if (train := results.responses) is not None:
        found["paired_pulse_ratio"] = float(train.paired_pulse_ratio)
        found["response_correlation"] = np.asarray(train.correlation)
        found["last_response"] = {
            name: np.asarray(getattr(train, name))[-1] for name in _FACTORS
        }
    found["lost_mass"] = max(
        np.max(np.asarray(r.lost_mass)) for r in (solution, results.psp)
    )
    found["method"] = solution.method
    found["error"] = np.max(np.asarray(solution.error))
    on_windows = solution.method == "windows"
    found["largest_window_states"] = (
        np.max(np.asarray(solution.windows.states)) if on_windows else 0
    )
    if effort := solution.plan.distributions:
        found["order"] = effort.order
    found["receptors"] = solution.plan.receptors
    found["peak_resolved"] = _peak_is_resolved(solution)
    return found


def _peak_is_resolved(solution: Solution) -> bool:
    """Whether one of the saved times is near enough to the mean field's highest peak."""
    ts = np.asarray(solution.ts)
    synapse, spikes = solution.synapse, np.array(solution.synapse.release.times)
    spikes = spikes[spikes < ts[-1]]
    if not len(spikes):
        return True
    shares = np.geomspace(_EARLIEST, 1, min(_PROBES, MAX_TIMES // len(spikes)))
    probes = np.unique(
        spikes[:, None] + np.outer(np.diff(spikes, append=ts[-1]), shares)
    )
    # It warns that a random release counts at its mean size, which will do for a peak's time.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        true, seen = (np.asarray(mean_field(synapse, t).occupied) for t in (probes, ts))
    return bool(seen.max() >= _RESOLVED * true.max())


def _peak_line(name: str, peak: Table, note: str) -> str:
    return (
        f"  {name:<10} {peak['mean'] + 0.0:.4g} ± {peak['std']:.3g} {peak['unit']} "
        f"{note}, at {peak['time_ms']:.4g} ms"
    )


def text(inputs: Table, found: Table) -> str:
    """The summary on screen."""
    synapse = inputs["synapse"]
    contacts = f"{synapse['contacts']} contacts of " if "contacts" in synapse else ""
    lines = [
        f"{inputs['scenario']}: {contacts}{synapse['transmitters']} transmitters, "
        f"{found['receptors']} receptors, to {inputs['until_ms']:g} ms",
        "",
        "At the peak (mean ± s.d.)",
    ]
    for name, note in (
        ("occupancy", "open"),
        ("potential", "above rest"),
        ("current", f"held at {inputs['holding_potential_mV']:g} mV"),
    ):
        lines.append(_peak_line(name, found[f"peak_{name}"], note))
    for name, own in found.get("populations", {}).items():
        lines.append(_peak_line(name, own["peak_occupancy"], "open"))
        lines.append(_peak_line("", own["peak_current"], "of current"))
    if not found["peak_resolved"]:
        lines.append("  The saved times miss the true peak: raise --points.")
    if budget := found.get("noise_budget"):
        how = "" if budget["exact"] else ", approximate"
        lines += ["", f"Noise budget (share of the variance at the peak{how})"]
        for name in ("potential", "current"):
            shares = (f"{part} {share:.1%}" for part, share in budget[name].items())
            lines.append(f"  {name:<10} {', '.join(shares)}")
    if "paired_pulse_ratio" in found:
        factors = list(found["last_response"].values())
        lines += [
            "",
            f"Paired-pulse ratio {found['paired_pulse_ratio']:.4f}; the first two "
            f"responses correlate by {found['response_correlation'][0]:.3f}",
            f"The last response is {np.prod(factors):.3f} of the first: filled sites × release × "
            f"receptors = {' × '.join(f'{x:.3f}' for x in factors)}",
        ]
    answer = "Yes" if found["binomial"]["good_enough"] else "No"
    lines += [
        "",
        f"Is the binomial good enough? {answer}. The most that any probability is off "
        f"(limit {GOOD_ENOUGH}):",
    ]
    for name in filter(found.__contains__, _MODELS):
        model, label = found[name], name.replace("survival", "binomial survival")
        lines.append(
            f"  {label:<18} {model['largest_distance']:.4f} at {model['time_ms']:.4g} ms, "
            f"with {model['variance_ratio']:.2f} times the true variance"
        )
    if "survival" not in found and found["method"] != "spatial":
        why = (
            "is not known with ambient ones"
            if synapse.get("ambient")
            else "is too large"
        )
        lines.append(
            f"  The transmitters' distribution {why}, so only its moments are given."
        )
    allowed = f"(tolerance {inputs['tolerance']:g})"
    if found["method"] == "windows":
        how = (
            f"Lost mass {found['lost_mass']:.1e} {allowed}, on windows of up to "
            f"{found['largest_window_states']:,} states"
        )
    elif found["method"] == "spatial":
        how = (
            f"The engine for this cleft is approximate. The estimated error of the open receptors' "
            f"distribution is {found['error']:.1e}, and the tolerance of means and s.d.s is "
            f"{inputs['tolerance']:g}"
        )
        how = textwrap.fill(how, 88)
    else:
        how = (
            f"Estimated error {found['error']:.1e} {allowed}, from cumulants of order "
            f"{found['order']}"
        )
    return "\n".join([*lines, "", how])


def figure(results: Results, title: str) -> Figure:
    solution, budget, train = results.solution, results.budget, results.responses
    draw = [
        partial(plot.occupancy, solution),
        partial(plot.potential, results.psp),
        partial(plot.distribution, solution, comparison=results.comparison),
        partial(plot.potential_density, results.psp),
    ]
    if train is not None:
        draw += partial(plot.responses, train), partial(plot.plasticity, train)
    if budget is not None:
        draw += (
            partial(plot.noise_budget, budget, of=x) for x in ("current", "potential")
        )
    if results.many_states:
        draw += partial(plot.current, results.current), partial(plot.states, solution)
    if solution.synapse.geometry is not None:
        left = (
            partial(plot.transmitters, solution)
            if results.has_transmitter_pmf
            else partial(plot.variation, solution, results.psp)
        )
        draw += partial(plot.cleft, solution), left
    drawn, axes = panels(len(draw) // 2, 2, title)
    for panel, ax in zip(draw, axes, strict=True):
        panel(ax)
    return drawn
