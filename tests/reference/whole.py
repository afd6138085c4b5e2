"""The CME of any scheme on every state, with SciPy.

It takes only the pair rate from the package, from a mean field that the tables check.
"""

import itertools
from types import SimpleNamespace

import jax
import numpy as np
from scipy import integrate, sparse

from jaxsyn.diffusion._cleft import trajectory
from jaxsyn.diffusion._kinetics import Kinetics, ReleaseTrain
from jaxsyn.model._parameters import area_of, scheme_of
from jaxsyn.model._scheme import shares, step_rates, steps


def _crowding(synapse, until):
    with jax.enable_x64(True):
        train = ReleaseTrain.expected(synapse.release)
        field = jax.device_get(trajectory(Kinetics.of(synapse), train, until))
    knots = field.knots[np.isfinite(field.knots)]

    def at(t):
        i = min(np.searchsorted(knots, t, "right"), len(knots) - 1) - 1
        x = 2 * (t - knots[i]) / (knots[i + 1] - knots[i]) - 1
        degrees = np.arange(field.curves.shape[-1])
        return np.cos(degrees * np.arccos(min(x, 1))) @ field.curves[i, 0]

    return at


def solve(synapse, ts):
    """For receptors that rest in their first state, and one release at t = 0."""
    scheme, receptors = scheme_of(synapse), int(synapse.receptors)
    size, molecules = len(scheme.states), int(synapse.transmitters)
    ways = itertools.combinations_with_replacement(range(size), receptors)
    ways = np.array([np.bincount(way, minlength=size) for way in ways])
    ways = ways[ways @ scheme.bound <= molecules]
    index = {tuple(way): i for i, way in enumerate(ways)}
    solute = np.arange(molecules + 1.0)
    lose = sparse.diags(solute[1:], 1)
    per_mm = 602_214.076 * area_of(synapse) * synapse.cleft_width
    leave = sparse.diags(solute)
    fixed = synapse.degradation_rate * sparse.kron(sparse.eye(len(ways)), lose - leave)
    binding = 0 * fixed
    for step, rate in zip(steps(scheme), step_rates(scheme), strict=True):
        source, target = (scheme.states.index(name) for name in step[:2])
        moved = ways - np.eye(size, dtype=int)[source] + np.eye(size, dtype=int)[target]
        move = sparse.lil_matrix((len(ways),) * 2)
        for i, way in enumerate(map(tuple, moved)):
            if way in index:
                move[index[way], i] = ways[i, source]
        stay = sparse.diags(ways[:, source] * 1.0)
        if step.taken > 0:
            binding += (
                rate / per_mm * (sparse.kron(move, lose) - sparse.kron(stay, leave))
            )
        else:
            free = sparse.eye(len(solute), k=step.taken)
            fixed += rate * (
                sparse.kron(move, free) - sparse.kron(stay, sparse.eye(len(solute)))
            )
    counts = np.repeat(ways, len(solute), axis=0)
    total = counts @ scheme.bound + np.tile(solute, len(ways)).astype(int)
    kept = np.flatnonzero(total <= molecules)
    fixed, binding = (matrix.tocsr()[kept][:, kept] for matrix in (fixed, binding))
    counts, total, crowding = counts[kept], total[kept], _crowding(synapse, ts[-1])

    def flow(start, t0, times):
        return integrate.solve_ivp(
            lambda t, p: fixed @ p + crowding(t) * (binding @ p),
            (t0, times[-1]),
            start,
            "DOP853",
            t_eval=times,
            rtol=1e-9,
            atol=1e-12,
            first_step=1e-6,
        ).y.T

    joint = flow(1.0 * ((total == molecules) & (counts[:, 0] == receptors)), 0, ts)
    opened = counts @ np.sign(shares(scheme)).astype(int)

    def pmf(values, most):
        return np.array([np.bincount(values, p, most + 1) for p in joint])

    def covariance(i):
        """Of the open receptors at time i with those at each later time."""
        return (
            flow(joint[i] * (opened - joint[i] @ opened), ts[i], ts[i + 1 :]) @ opened
        )

    return SimpleNamespace(
        occupied=pmf(opened, receptors),
        transmitters=pmf(total, molecules),
        states={
            name: pmf(counts[:, i], receptors) for i, name in enumerate(scheme.states)
        },
        covariance=covariance,
    )
