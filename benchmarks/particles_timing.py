"""What the simulators' benchmarks share."""

import time

import jax
import numpy as np

import jaxsyn as js


def simulate(synapse, until, realisations, points=101, **options):
    """The runs, with the potential, and the wall and CPU seconds that they took."""
    wall, cpu = time.perf_counter(), time.process_time()
    runs = js.simulate(
        synapse,
        np.linspace(0, until, points),
        key=jax.random.key(0),
        realisations=realisations,
        membrane=js.Membrane(),
        **options,
    )
    return runs, time.perf_counter() - wall, time.process_time() - cpu


def warm(synapse, until, realisations, **options):
    """As `simulate`, after a first call, whose extra seconds are given last."""
    first, again = (simulate(synapse, until, realisations, **options) for _ in range(2))
    return *again, max(0.0, first[1] - again[1])
