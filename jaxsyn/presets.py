"""The paper's three synapses, and its fast neuron."""

from .model._presets import FAST_NEURON, S0, S1, S2

__all__ = ["FAST_NEURON", "S0", "S1", "S2"]
