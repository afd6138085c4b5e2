import jax
import numpy as np
import pytest
from scipy import signal

import jaxsyn as js

TS = 0.02 * np.arange(-40, 210)


@pytest.fixture(scope="session")
def sweeps_of():
    """Makes recordings of 120 Gillespie runs, with coloured noise."""

    def sweeps_of(synapse=js.presets.S0, unit="pA", noise=5.0, change=None, seed=0):
        runs = js.simulate(
            synapse,
            TS[40:],
            key=jax.random.key(seed),
            realisations=120,
            method="gillespie",
            membrane=js.Membrane(),
            progress=False,
        )
        response = runs.potential if unit == "mV" else -7.0 * np.asarray(runs.occupied)
        sweeps = np.pad(response, ((0, 0), (40, 0)))
        rng = np.random.default_rng(seed)
        if change:
            sweeps = change(sweeps, rng)
        white = rng.normal(0, noise, (120, len(TS) + 100))
        sweeps = sweeps + signal.lfilter([0.6], [1, -0.8], white)[:, 100:]
        return js.Recording(ts=TS, sweeps=sweeps, unit=unit, holding_potential=-70.0)

    return sweeps_of
