"""The model on SciPy alone: Chebyshev collocation in space, and every state of the CME."""

from types import SimpleNamespace

import numpy as np
from scipy import integrate, sparse


def _segments(synapse, ts):
    """For each release: its time, the next one's, and the saved times in between."""
    times = [t for t in synapse.release.times if t <= ts[-1]]
    for start, end in zip(times, [*times[1:], np.inf], strict=True):
        yield start, min(end, ts[-1]), ts[(ts >= start) & (ts < end)]


def mean_field(synapse, until, sizes=None, points=48):
    """A function of t that gives occupied, transmitters and the pair rate."""
    s, a = synapse, synapse.cleft_width
    times = np.array(s.release.times)
    molecules = s.transmitters * (
        np.ones(len(times)) if sizes is None else np.array(sizes)
    )
    x = -np.cos(np.pi * np.arange(points + 1) / points)
    basis = np.linalg.inv(np.polynomial.chebyshev.chebvander(x, points))
    slope = np.polynomial.chebyshev.chebval(x, np.polynomial.chebyshev.chebder(basis)).T
    slope *= 2 / a
    second = s.diffusion_coefficient * (slope @ slope)[1:-1]
    edges = np.linalg.inv(slope[np.ix_([0, -1], [0, -1])])
    # The response at both walls, from its inner values and the flux J = -D c'(a).
    from_inner = -edges @ slope[[0, -1], 1:-1]
    from_flux = -edges[:, 1] / s.diffusion_coefficient

    def free(t):
        ages, amounts = t - times[times < t], molecules[times < t]
        tau = s.diffusion_coefficient * ages[:, None] / a**2
        m = np.arange(1, 12)
        images = (
            2
            * np.exp(-((2 * m - 1) ** 2) / (4 * tau)).sum(1)
            / np.sqrt(np.pi * tau[:, 0])
        )
        cosines = 1 + 2 * ((-1.0) ** m * np.exp(-((m * np.pi) ** 2) * tau)).sum(1)
        alive = amounts * np.exp(-s.degradation_rate * ages)
        return alive @ np.where(tau[:, 0] < 1, images, cosines) / a, alive.sum()

    def at_wall(t, y):
        inner, o = y[:-2], y[-1]
        reactivity = s.binding_rate * (1 - o / s.receptors)
        undisturbed = free(t)[0] + from_inner[1] @ inner
        flux = (reactivity * undisturbed - s.unbinding_rate * o) / (
            1 - reactivity * from_flux[1]
        )
        return flux, undisturbed + from_flux[1] * flux

    def slopes(t, y):
        flux, _ = at_wall(t, y)
        left, right = from_inner @ y[:-2] + from_flux * flux
        inner = second @ np.r_[left, y[:-2], right] - s.degradation_rate * y[:-2]
        return np.r_[inner, -s.degradation_rate * y[-2] - flux, flux]

    y, pieces = np.zeros(points + 1), []
    for start, end, _ in _segments(s, np.array([until])):
        first = min(1e-3 * a**2 / s.diffusion_coefficient, end - start) or None
        atol = np.r_[np.full(points - 1, 1e-11 / a), 1e-13, 1e-16]
        path = integrate.solve_ivp(
            slopes,
            (start, end),
            y,
            "LSODA",
            dense_output=True,
            rtol=1e-11,
            atol=atol,
            first_step=first,
        )
        y = path.y[:, -1]
        pieces.append(path.sol)

    def evaluate(t):
        y = pieces[np.searchsorted(times, t, "right") - 1](t)
        solute = free(t)[1] + y[-2] + molecules[times == t].sum()
        rate = (
            s.binding_rate / s.receptors * at_wall(t, y)[1] / solute
            if solute > 0
            else 0
        )
        return y[-1], solute + y[-1], rate

    return evaluate


def solve(synapse, ts, membrane=None, sizes=None, linear=False):
    """The joint (T, n, o), its marginals and, with a membrane, the potential's moments."""
    s, ts = synapse, np.asarray(ts, float)
    sizes = np.ones(len(s.release.times)) if sizes is None else np.array(sizes)
    molecules = np.rint(s.transmitters * sizes).astype(int)
    field = mean_field(s, ts[-1], sizes)
    shape = (
        s.transmitters * len(sizes) + 1 if sizes.max() <= 1 else molecules.sum() + 1,
        s.receptors + 1,
    )
    n, o = (x.ravel() for x in np.indices(shape))
    solute = np.maximum(n - o, 0.0)

    def jump(rate, offset):
        return (sparse.eye(len(n), k=-offset) - sparse.eye(len(n))) @ sparse.diags(rate)

    fixed = jump(s.unbinding_rate * o * 1.0, -1) + jump(
        s.degradation_rate * solute, -shape[1]
    )
    binding, orders, gain = jump(solute * (s.receptors - o), 1), 1, 1.0
    if membrane is not None:
        m, orders = membrane, 4
        shunt = m.channel_conductance / (m.area * m.capacitance)
        gain = shunt * (m.reversal_potential - m.resting_potential)
        decay = m.leak_conductance / m.capacitance + (not linear) * shunt * o
        fixed = sparse.kron(sparse.eye(4), fixed)
        fixed -= sparse.kron(sparse.diags(np.arange(4.0)), sparse.diags(decay))
        fixed += sparse.kron(sparse.diags(np.arange(1.0, 4), -1), sparse.diags(o * 1.0))
        binding = sparse.kron(sparse.eye(4), binding)
    fixed, binding = fixed.tocsr(), binding.tocsr()

    y = np.zeros((orders, *shape))
    y[0, 0, 0] = 1
    saved = [y] * np.sum(ts < s.release.times[0])
    for (start, end, inside), added in zip(_segments(s, ts), molecules, strict=False):
        y, t = np.roll(y, added, axis=1), start
        for stop in [*inside, end]:
            if stop > t:
                y = integrate.solve_ivp(
                    lambda t, y: fixed @ y + field(t)[2] * (binding @ y),
                    (t, stop),
                    y.ravel(),
                    "DOP853",
                    t_eval=[stop],
                    rtol=1e-10,
                    atol=1e-18,
                    first_step=min(1e-6, stop - t),
                ).y.reshape(y.shape)
            saved.append(y)
            t = stop
        saved.pop()
    joint = np.array(saved)[:, 0]
    result = SimpleNamespace(
        joint=joint, occupied=joint.sum(1), transmitters=joint.sum(2)
    )
    if membrane is not None:
        _, m1, m2, m3 = np.array(saved).sum((2, 3)).T
        result.mean, result.std = gain * m1, abs(gain) * np.sqrt(m2 - m1**2)
        result.third = gain**3 * (m3 - 3 * m1 * m2 + 2 * m1**3)
    return result
