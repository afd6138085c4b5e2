"""Amplitudes that are drawn site by site. This shares nothing with the likelihood."""

import numpy as np

import jaxsyn as js

TIMES = np.r_[20.0 * np.arange(8), 440.0]
QUANTA = {"sites": 6, "quantal_size": 20.0, "quantal_cv": 0.3, "noise": 5.0}
DEPRESSING = QUANTA | {"probability": 0.5, "recovery_time": 300.0}
FACILITATING = QUANTA | {
    "probability": 0.1,
    "facilitation": 0.15,
    "facilitation_time": 120.0,
}
BOTH = FACILITATING | {"probability": 0.15, "facilitation": 0.3, "recovery_time": 100.0}


def quanta(
    rng,
    times,
    sweeps,
    *,
    sites,
    probability,
    quantal_size,
    quantal_cv,
    recovery_time=0.0,
    facilitation=0.0,
    facilitation_time=1.0,
    sweep_cv=0.0,
    noise=None,
):
    """The sum of each stimulus's quanta, which are gamma distributed. It has no noise."""
    ready, chance, sums = np.full((sweeps, sites), -np.inf), probability, []
    for time, gap in zip(times, np.diff(times, append=np.inf), strict=True):
        releases = (ready <= time) & (rng.random(ready.shape) < chance)
        back = time + rng.exponential(recovery_time, ready.shape)
        ready = np.where(releases, back, ready)
        sizes = rng.gamma(quantal_cv**-2, quantal_size * quantal_cv**2, ready.shape)
        sums.append((releases * sizes).sum(axis=1))
        raised = chance + facilitation * (1 - chance)
        chance = probability + (raised - probability) * np.exp(-gap / facilitation_time)
    return np.transpose(sums) * rng.lognormal(-(sweep_cv**2) / 2, sweep_cv, (sweeps, 1))


def drawn(seed, truth, times=TIMES, sweeps=30, **labels):
    """Inward currents with their noise."""
    rng = np.random.default_rng(seed)
    values = rng.normal(-quanta(rng, times, sweeps, **truth), truth["noise"])
    return js.Amplitudes(times=times, values=values, unit="pA", **labels)


def recorded(seed, truth, times=TIMES, sweeps=30):
    """Sweeps at 10 kHz with an artefact at each stimulus, and noise of a quarter quantum."""
    rng, stimuli = np.random.default_rng(seed), 30 + np.asarray(times)
    ts = 0.1 * np.arange(10 * stimuli[-1] + 500)
    ages = np.maximum(ts[None] - stimuli[:, None] - 1.5, 0)
    shapes = np.exp(-ages / 4) - np.exp(-ages / 0.4)
    currents = -quanta(rng, times, sweeps, **truth) @ shapes / shapes.max()
    at = np.round(10 * stimuli).astype(int)
    currents[:, at] += 400
    currents[:, at + 1] -= 300
    return js.Recording(
        ts=ts, sweeps=rng.normal(currents - 30, truth["noise"]), unit="pA"
    )
