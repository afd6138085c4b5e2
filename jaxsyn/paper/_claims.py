"""What the paper reports, beside what comes out."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..validation._statistics import compare_distribution
from . import _late
from ._figures import GAUSSIAN_TIMES, REST, SURVIVAL_TIMES, equal_mean_times
from ._parts import INTERVAL, LAGS, T1, TS, Parts, at

# The paper gives no tolerances, so every criterion in this file is jaxsyn's reading of
# its words. Two models coincide if their total variation distance is below this.
_CLOSE = 0.02


class Finding(NamedTuple):
    """One statement of the paper's, our number, and the criterion that it had to meet."""

    paper: str
    ours: str
    criterion: str
    holds: bool


def _listed(values: object, style: str = ".3g") -> str:
    return ", ".join(format(value, style) for value in np.ravel(np.array(values)))


def _matches(paper: str, samples: np.ndarray, pmf: np.ndarray) -> Finding:
    outcome = compare_distribution(samples, pmf)
    if outcome is None:
        return Finding(paper, "too few runs to test", "a G-test", False)
    ours = f"{outcome.test}, p = {outcome.p_value:.2g}"
    return Finding(paper, ours, f"p > {_late.LEVEL:g}", outcome.p_value > _late.LEVEL)


def _occupancy(parts: Parts) -> Iterator[Finding]:
    i = at(1)
    for name in ("S0", "S1", "S2"):
        samples = parts.runs(name)["occupied"][:, i]
        pmf = parts.counts(name)["occupied"][i]
        yield _matches(f"P(O) at 1 ms matches particles in {name}", samples, pmf)
    worst = max(
        parts.counts("S0")[f"{m}_distance"][i] for m in ("binomial", "hypergeometric")
    )
    yield Finding(
        "all models coincide in S0",
        f"distance {worst:.4f}",
        f"< {_CLOSE}",
        worst < _CLOSE,
    )
    for name, model in (("S1", "hypergeometric"), ("S2", "binomial")):
        distance = parts.counts(name)[f"{model}_distance"][i]
        ours = f"distance {distance:.3f}"
        yield Finding(
            f"the {model} fails in {name}", ours, f"> {_CLOSE}", distance > _CLOSE
        )


def _survival(parts: Parts) -> Iterator[Finding]:
    found, samples = parts.counts("S1"), parts.runs("S1")["transmitters"]
    for t in SURVIVAL_TIMES:
        paper = f"P(N) matches particles at {t:g} ms"
        yield _matches(paper, samples[:, at(t)], found["transmitters"][at(t)])
    ratios = 1 / found["survival_variance_ratio"][[at(t) for t in SURVIVAL_TIMES]]
    ours = f"{_listed(ratios, '.2f')} of its variance"
    yield Finding("it is narrower than the binomial", ours, "< 1", all(ratios < 1))


def _autocovariance(parts: Parts) -> Iterator[Finding]:
    s0, s2 = parts.covariance("S0"), parts.covariance("S2")
    least = min(s0.min(), s2.min())
    yield Finding("K is positive", f"least value {least:.3g}", "> 0", least > 0)
    left = s0[:, np.argmin(np.abs(LAGS - 0.1))] / s0[:, 0]
    ours = f"share left after 0.1 ms: {_listed(left)} from {_listed(T1)} ms"
    yield Finding(
        "in S0 it decays more slowly for later t1",
        ours,
        "rising",
        all(np.diff(left) > 0),
    )
    change = np.ptp(s2, axis=0).max() / s2.max()
    ours = f"changes by {change:.1%} of the variance"
    yield Finding("in S2 it hardly depends on t1", ours, "< 5%", change < 0.05)
    crossings = np.array([LAGS[np.flatnonzero(row)[-1]] for row in s0 <= s2])
    ours = f"beyond {_listed(crossings)} ms for t1 = {_listed(T1)} ms"
    paper = "beyond a lag of 0.04 ms it is larger in S0"
    yield Finding(paper, ours, "≤ 0.04 ms", all(crossings <= 0.04))


def _potential(parts: Parts) -> Iterator[Finding]:
    model, traces = parts.potential("S0"), parts.runs("S0")["potential"]
    mean, std, peak = model["mean"], model["std"], np.argmax(model["mean"])
    rise = TS[peak]
    yield Finding(
        "it rises for about 3.5 ms", f"{rise:g} ms", "± 0.5 ms", abs(rise - 3.5) <= 0.5
    )
    ours = f"{mean[peak]:.3f} mV, s.d. {std[peak]:.3f} mV"
    yield Finding(
        "by 1.8 ± 0.1 mV", ours, "mean in that range", abs(mean[peak] - 1.8) <= 0.1
    )
    inside = np.mean(np.abs(traces - mean)[:, peak] <= 2 * std[peak])
    ours = f"{inside:.1%} at the peak"
    yield Finding(
        "±2σ holds about 95% of traces", ours, "± 2 points", abs(inside - 0.95) <= 0.02
    )
    both = [at(1.5), at(9)]
    levels = REST + mean[both]
    near = all(np.abs(levels + 78.5) <= 0.2)
    yield Finding(
        "near −78.5 mV at 1.5 and 9 ms",
        f"{_listed(levels, '.2f')} mV",
        "± 0.2 mV",
        near,
    )
    ratio = (std[both[1]] / std[both[0]]) ** 2
    yield Finding("with more variance at 9 ms", f"{ratio:.2f} times", "> 1", ratio > 1)


def _gaussian(parts: Parts) -> Iterator[Finding]:
    found = _late.evidence(parts)
    early = np.isin(_late.TIMES, GAUSSIAN_TIMES)
    noise = found["noise"][0]
    for key, paper in (
        ("paper", "its Gaussian fits particles at 0.5, 1, 2 and 4 ms"),
        ("both_linear", "a Gaussian has the right shape (particles filtered linearly)"),
    ):
        ours = f"Kolmogorov distance {_listed(found[key][early], '.3f')}"
        yield Finding(
            paper, ours, f"< {noise:.3f}, the noise", all(found[key][early] < noise)
        )
    first, last = found["paper"][[0, -1]]
    yield Finding(
        "it fits less well late",
        f"{last:.3f} at 9 ms",
        "more than at 0.5 ms",
        last > first,
    )


def _fast_neuron(parts: Parts) -> Iterator[Finding]:
    slow, fast = parts.potential("S0"), parts.potential("S0-fast")
    peaks = fast["mean"].max(), slow["mean"].max()
    ours = f"{peaks[0]:.2f} against {peaks[1]:.2f} mV"
    yield Finding("it peaks lower", ours, "lower", peaks[0] < peaks[1])
    left = fast["mean"][-1] / peaks[0], slow["mean"][-1] / peaks[1]
    ours = f"{left[0]:.0%} against {left[1]:.0%} of the peak is left at 10 ms"
    yield Finding("it decays sooner", ours, "less", left[0] < left[1])
    index = [at(t) for t in GAUSSIAN_TIMES]
    for key, paper in (
        ("std", "its spread is wider"),
        ("cv", "wider relative to its mean"),
    ):
        ratios = fast[key][index] / slow[key][index]
        ours = f"{_listed(ratios)} times at {_listed(GAUSSIAN_TIMES)} ms"
        yield Finding(paper, ours, "> 1", all(ratios > 1))


def _variation(parts: Parts) -> Iterator[Finding]:
    index = [at(8), at(10)]
    early, late = parts.counts("S0")["cv"][index]
    ours = f"{early:.2f} at 8 ms, {late:.2f} at 10 ms"
    yield Finding("that of O diverges", ours, "more than doubles", late > 2 * early)
    for name, whose in (("S0", "the potential's"), ("S0-fast", "the fast neuron's")):
        early, late = parts.potential(name)["cv"][index]
        ours = f"{early:.4f} at 8 ms, {late:.4f} at 10 ms"
        yield Finding(
            f"{whose} tends to a constant by 10 ms",
            ours,
            "± 5%",
            abs(late / early - 1) < 0.05,
        )


def _equal_mean(parts: Parts) -> Iterator[Finding]:
    slow, fast, s2 = (
        parts.potential(name)["std"][at(t)] for name, t in equal_mean_times(parts)
    )
    ours = f"s.d. {slow:.4f} and {fast:.4f} mV"
    yield Finding(
        "S0 and the fast neuron nearly agree",
        ours,
        "± 15%",
        abs(fast / slow - 1) < 0.15,
    )
    yield Finding(
        "S2 is much narrower", f"s.d. {s2:.4f} mV", "under half", s2 < slow / 2
    )


def _windows(parts: Parts) -> Iterator[Finding]:
    found = parts.windows()
    first = found["first"][np.argmin(np.abs(found["steps"] - INTERVAL))]
    for paper, share in (
        ("the first window removes over 95% of the states", first),
        ("so does every later one", found["later"].max()),
    ):
        yield Finding(paper, f"{1 - share:.1%}", "> 95%", share < 0.05)
    inside = (found["lower"] <= found["first"]) & (found["first"] <= found["upper"])
    ours = f"at {inside.sum()} of {len(inside)} values of Δt"
    yield Finding(
        "the first lies between the paper's bounds", ours, "at all", all(inside)
    )


# Each result, with its checks and its figures.
CLAIMS: dict[str, tuple[Callable[[Parts], Iterator[Finding]], tuple[str, ...]]] = {
    "The distribution of open receptors": (_occupancy, ("occupancy",)),
    "The distribution of transmitters in S1": (_survival, ("survival",)),
    "The autocovariance": (_autocovariance, ("autocovariance",)),
    "The potential in S0": (_potential, ("potential",)),
    "The Gaussian approximation": (_gaussian, ("potential_density",)),
    "The fast neuron": (_fast_neuron, ("fast_potential", "fast_potential_density")),
    "Coefficients of variation": (_variation, ("variation",)),
    "The spread at equal mean potential": (_equal_mean, ("equal_mean",)),
    "The reduction of the state space": (_windows, ("state_space",)),
}


def verdict(checks: list[Finding]) -> str:
    held = sum(bool(check.holds) for check in checks)
    if held == len(checks):
        return "holds"
    return f"holds in part ({held} of {len(checks)})" if held else "does not hold"
