"""Ready-made synapses and membranes: the paper's, and three with real receptors."""

from .model._presets import (
    AMPA,
    AMPA_MEMBRANE,
    FAST_NEURON,
    GABA_A,
    GABA_A_MEMBRANE,
    NMDA,
    NMDA_MEMBRANE,
    S0,
    S1,
    S2,
)

__all__ = [
    "AMPA",
    "AMPA_MEMBRANE",
    "FAST_NEURON",
    "GABA_A",
    "GABA_A_MEMBRANE",
    "NMDA",
    "NMDA_MEMBRANE",
    "S0",
    "S1",
    "S2",
]
