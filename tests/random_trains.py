"""Seeded trains whose histories can be enumerated, rare releases among them."""

import warnings
from unittest import mock

import numpy as np

import jaxsyn as js
from jaxsyn.cme.cumulants import _trains
from tests.synapses import THREE_STATES

SYNAPSES = THREE_STATES, js.presets.AMPA, js.presets.NMDA
SHAPES = (1, 7), (1, 8), (2, 5), (3, 4)  # sites and spikes, for up to 256 histories
# The intervals between spikes in ms, from the shortest that suits each synapse to ten times it.
SHORTEST = 0.3, 3.0, 10.0


def random_train(seed):
    """A synapse with a terminal, and two times after each spike."""
    random = np.random.default_rng(seed)
    which, (sites, spikes) = seed % 3, SHAPES[seed // 3 % len(SHAPES)]

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    gap = SHORTEST[which] * between(1, 10)
    gaps = gap * random.uniform(0.5, 1.5, spikes)
    times = np.cumsum(gaps) - gaps[0]
    is_rare, facilitates = seed % 5 == 0, random.random() < 0.5
    release = js.Release(
        times=times,
        probability=between(0.005, 0.05) if is_rare else random.uniform(0.1, 0.9),
        sites=sites,
        recovery_time=gap * between(0.5, 20) * (random.random() < 0.8),
        facilitation=facilitates * between(0.02, 0.5),
        facilitation_time=facilitates * gap * between(0.5, 10),
    )
    synapse = SYNAPSES[which]
    synapse = synapse.replace(
        release=release,
        transmitters=round(synapse.transmitters * between(0.3, 1.5)),
        diffusion_coefficient=between(0.1, 1),
    )
    lags = np.array([0.1, 0.45]) * gap
    return synapse, (times[:, None] + lags[None]).ravel()


def true_and_stated_errors(seed, pmfs=True):
    """The errors of a train that is treated as a long one, against all its histories.

    They are the largest relative error in the potential's mean and std, and that of the pmf in
    l1 at each time.
    """
    synapse, ts = random_train(seed)
    membrane, errors = js.Membrane(), {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        exact = js.psp(synapse, membrane, ts, tolerance=1e-6)
        exact_pmf = js.solve(synapse, ts, tolerance=1e-4).occupied if pmfs else None
        with mock.patch.object(_trains.Train, "listing", lambda *_, **__: 0):
            merged = js.psp(synapse, membrane, ts)
            if pmfs:
                found = js.solve(synapse, ts).occupied
                distance = np.abs(found.pmf - exact_pmf.pmf).sum(1)
                errors["pmf"] = distance, np.asarray(found.error)
    # Like `error`, these are relative to a moment, or to a thousandth of its peak if that is more.
    changes = [
        np.abs(a**n - b**n) / np.maximum(b**n, 1e-3 * (b**n).max()) / n
        for a, b, n in ((merged.mean, exact.mean, 1), (merged.std, exact.std, 2))
    ]
    errors["moments"] = np.max(changes, axis=0), np.asarray(merged.error)
    return errors
