"""Ready-made synapses and membranes: the paper's, and four with real receptors."""

from .model._presets import (
    AMPA,
    AMPA_MEMBRANE,
    CENTRAL,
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
    "CENTRAL",
    "FAST_NEURON",
    "GABA_A",
    "GABA_A_MEMBRANE",
    "NMDA",
    "NMDA_MEMBRANE",
    "S0",
    "S1",
    "S2",
]
