"""The computations behind the figures. Each is kept on disk once it is finished."""

import contextlib
import zipfile
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from scipy import stats

import jaxsyn as js

from ..model._files import replacing

FORMAT_VERSION = 1

Part = dict[str, np.ndarray]

TS = np.round(np.append(np.arange(0, 1.5, 0.01), np.arange(1.5, 10.01, 0.05)), 2)
SHORT = TS[TS <= 1]
T1 = np.array([0.5, 1.0, 2.0])
LAGS = np.round(np.arange(0, 0.2001, 0.002), 3)
DENSITY_GRID = np.linspace(-6, 6, 1201)  # standard deviations from the mean
TAIL, INTERVAL = 5e-11, 0.05  # the paper's ε, and its Δt in ms


def at(t: float) -> int:
    """The index of the saved time nearest to `t`."""
    return int(np.argmin(np.abs(TS - t)))


def _scenario(name: str) -> tuple[js.Synapse, js.Membrane, np.ndarray]:
    scenario = js.read_scenario(name)
    return scenario.synapse, scenario.membrane, TS if name.startswith("S0") else SHORT


def counts(name: str) -> Part:
    """The CME and the simple models."""
    synapse, _, ts = _scenario(name)
    solution = js.solve(synapse, ts)
    models = js.compare(solution)
    part = {
        "occupied": solution.occupied.pmf,
        "transmitters": solution.transmitters.pmf,
        "cv": solution.occupied.cv,
        "window_share": np.asarray(solution.windows.states)
        / ((synapse.transmitters + 1) * (synapse.receptors + 1)),
    }
    for model in ("binomial", "hypergeometric", "survival"):
        found = getattr(models, model)
        part[model] = found.distribution.pmf
        part[f"{model}_distance"] = found.distance
        part[f"{model}_variance_ratio"] = found.variance_ratio
    return jax.device_get(part)


def covariance(name: str) -> Part:
    synapse = _scenario(name)[0]
    rows = [js.autocovariance(synapse, [t1], t1 + LAGS, method="windows") for t1 in T1]
    return {"covariance": np.concatenate(rows)}


def potential(name: str, filter: str) -> Part:
    """The potential's moments, and its skewed distribution function on `DENSITY_GRID`."""
    psp = js.psp(*_scenario(name), filter=filter, method="windows")  # type: ignore[arg-type]
    part = {
        key: np.asarray(getattr(psp, key)) for key in ("mean", "std", "skewness", "cv")
    }
    q = stats.norm.cdf(DENSITY_GRID)
    return part | {"quantiles": np.asarray(psp.quantile(q))}


def windows() -> Part:
    """The share of S0's states in the paper's windows: the first by Δt, then all."""
    s = js.presets.S0
    total, receptors = s.transmitters, s.receptors
    states = (total + 1) * (receptors + 1)
    steps = np.linspace(0.005, 0.2, 40)
    field = js.mean_field(s, steps)
    n, o = np.asarray(field.transmitters), np.asarray(field.occupied)
    rows = total + 2 - stats.binom.ppf(TAIL, total, n / total)
    columns = stats.binom.isf(TAIL, receptors, o / receptors) + 2
    depth = np.log(1 / TAIL) / 2

    def least(mean: np.ndarray, trials: int) -> np.ndarray:
        slack = (TAIL * np.sqrt(2 * trials)) ** (-1 / trials) - 1
        return np.sqrt((trials - mean) * mean * slack)

    part = {
        "steps": steps,
        "first": rows * columns / states,
        "lower": (total - n + least(n, total) + 1)
        * (o + least(o, receptors) + 1)
        / states,
        "upper": (total - n + np.sqrt(total * depth) + 1)
        * (o + np.sqrt(receptors * depth) + 1)
        / states,
    }
    edges = np.arange(0, 3 + INTERVAL / 2, INTERVAL)
    field = js.mean_field(s, edges)
    above = np.asarray(js.solve(s, edges, tolerance=1e-11).transmitters.pmf)[:-1, ::-1]
    top = np.minimum(total + 1 - np.argmax(np.cumsum(above, 1) >= TAIL, 1), total)
    bottom = (
        stats.binom.ppf(TAIL, total, np.asarray(field.transmitters)[1:] / total) - 1
    )
    share = (
        np.lib.stride_tricks.sliding_window_view(np.asarray(field.occupied), 2)
        / receptors
    )
    low = np.maximum(stats.binom.ppf(TAIL, receptors, share.min(1)) - 1, 0)
    high = stats.binom.isf(TAIL, receptors, share.max(1)) + 1
    return part | {"later": (top - bottom + 1) * (high - low + 1) / states}


def runs(name: str, filter: str, realisations: int, seed: int) -> Part:
    """Particle runs. Those of one synapse are the same, whatever membrane they drive."""
    synapse, membrane, ts = _scenario(name)
    found = js.simulate(
        synapse,
        ts,
        key=jax.random.fold_in(jax.random.key(seed), int(name[1])),
        realisations=realisations,
        membrane=membrane,
        filter=filter,
    )
    keys = "occupied", "transmitters", "potential"
    return {key: np.asarray(getattr(found, key)) for key in keys}


class Parts:
    """Computes each part once, in this run or in an earlier one that was interrupted."""

    def __init__(self, folder: Path, realisations: int, seed: int) -> None:
        self.folder, self.realisations, self.seed = folder, realisations, seed
        self._loaded: dict[Path, Part] = {}

    def counts(self, name: str) -> Part:
        return self._get(counts, name)

    def covariance(self, name: str) -> np.ndarray:
        return self._get(covariance, name)["covariance"]

    def potential(self, name: str, filter: str = "linear") -> Part:
        return self._get(potential, name, filter)

    def windows(self) -> Part:
        return self._get(windows)

    def runs(self, name: str, filter: str = "nonlinear") -> Part:
        return self._get(runs, name, filter, self.realisations, self.seed)

    def _get(self, compute: Callable[..., Part], *arguments: object) -> Part:
        path = self.folder / f"{'-'.join(map(str, (compute.__name__, *arguments)))}.npz"
        if path not in self._loaded:
            stamp = f"{FORMAT_VERSION} {js.__version__}"
            part = _read(path)
            if str(part.get("version")) != stamp:
                part = compute(*arguments) | {"version": np.array(stamp)}
                with replacing(path) as scratch:
                    np.savez_compressed(scratch, **part)  # type: ignore[arg-type]
            self._loaded[path] = part
        return self._loaded[path]


def _read(path: Path) -> Part:
    """A stored part, or nothing if it is missing or damaged."""
    unreadable = OSError, ValueError, EOFError, zipfile.BadZipFile
    with contextlib.suppress(*unreadable), path.open("rb") as file:
        return dict(np.load(file))
    return {}
