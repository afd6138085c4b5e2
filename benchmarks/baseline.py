"""The paper's Algorithm 1 on SciPy: the baseline of every CME ratio.

Binomial tails of 5e-11 choose a window every 0.05 ms. On it, `solve_ivp` (RK45, rtol
1e-7, atol 1e-11) integrates two CSR matrices, A0 + k(t) A1. The mean field is handed
in as a table, and is not timed.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import integrate, interpolate, sparse, stats

import jaxsyn as js

TAIL = 5e-11
INTERVAL = 0.05


class Result(NamedTuple):
    occupied: np.ndarray  # (T, C + 1)
    transmitters: np.ndarray  # (T, N0 + 1)
    seconds: float
    last: tuple  # (n, o, P(n, o)) at the last time


def tabulate(synapse, until):
    """Splines of the mean field's occupancy, transmitter count and pair rate."""
    crossing = synapse.cleft_width**2 / synapse.diffusion_coefficient
    ts = np.append(0, np.geomspace(1e-3 * crossing, until + INTERVAL, 6000))
    field = js.mean_field(synapse, ts)
    curves = field.occupied, field.transmitters, field.pair_rate
    return [interpolate.CubicSpline(ts, np.asarray(curve)) for curve in curves]


def solve(synapse, ts, *, splines=None, start=None):
    """Both marginals at `ts`, from the release or from `start` = (t, n, o)."""
    ts = np.asarray(ts, float)
    splines = splines or tabulate(synapse, ts[-1])
    began = time.perf_counter()
    t, n, o = start or (0.0, synapse.transmitters, 0)
    n, o, p = np.array([n]), np.array([o]), np.ones((1, 1))
    occupied = np.zeros((len(ts), synapse.receptors + 1))
    transmitters = np.zeros((len(ts), synapse.transmitters + 1))
    occupied[ts == t, o[0]] = transmitters[ts == t, n[0]] = 1
    while t < ts[-1]:
        end = t + INTERVAL if t + INTERVAL < ts[-1] - 1e-12 else ts[-1]
        new_n, new_o = window(synapse, splines, t, end, n, p.sum(1))
        p = _project(p, n, o, new_n, new_o)
        n, o = new_n, new_o
        fixed, binding = matrices(synapse, n, o)
        saved = np.flatnonzero((ts > t) & (ts <= end))
        path = integrate.solve_ivp(
            lambda t, y, a=fixed, b=binding: a @ y + splines[2](t) * (b @ y),
            (t, end),
            p.ravel(),
            t_eval=np.union1d(ts[saved], [end]),
            rtol=1e-7,
            atol=1e-11,
        ).y.T.reshape(-1, *p.shape)
        occupied[np.ix_(saved, o)] = path[: len(saved)].sum(1)
        transmitters[np.ix_(saved, n)] = path[: len(saved)].sum(2)
        t, p = end, path[-1]
    return Result(occupied, transmitters, time.perf_counter() - began, (n, o, p))


def window(synapse, splines, t0, t1, n, pmf):
    """The values of n and of o that the paper keeps from `t0` to `t1`."""
    total, receptors = synapse.transmitters, synapse.receptors
    bound = np.clip(splines[0](np.linspace(t0, t1, 20)) / receptors, 0, 1)
    alive = np.clip(splines[1](t1) / total, 0, 1)
    n_high = min(n[np.cumsum(pmf[::-1])[::-1] >= TAIL].max() + 1, total)
    n_low = min(max(stats.binom.ppf(TAIL, total, alive) - 1, 0), n_high)
    o_low = max(stats.binom.ppf(TAIL, receptors, bound.min()) - 1, 0)
    o_high = min(stats.binom.isf(TAIL, receptors, bound.max()) + 1, receptors)
    return np.arange(int(n_low), n_high + 1), np.arange(int(o_low), int(o_high) + 1)


def matrices(synapse, n, o):
    """A0 and A1 on the window `n` × `o`, in row-major order."""
    n, o = np.meshgrid(n, o, indexing="ij")
    solute = np.maximum(n - o, 0.0)
    index = np.arange(n.size).reshape(n.shape)

    def reaction(rate, source, target):
        places = index[target].ravel(), index[source].ravel()
        gain = sparse.coo_array((rate[source].ravel(), places), (n.size, n.size))
        return gain - sparse.diags_array(rate.ravel())

    fixed = reaction(synapse.unbinding_rate * o, np.s_[:, 1:], np.s_[:, :-1])
    fixed += reaction(synapse.degradation_rate * solute, np.s_[1:], np.s_[:-1])
    binding = reaction(solute * (synapse.receptors - o), np.s_[:, :-1], np.s_[:, 1:])
    return fixed.tocsr(), binding.tocsr()


def _project(p, n, o, new_n, new_o):
    moved = np.zeros((len(new_n), len(new_o)))
    kept = p[np.ix_(np.isin(n, new_n), np.isin(o, new_o))]
    moved[np.ix_(np.isin(new_n, n), np.isin(new_o, o))] = kept
    return moved
