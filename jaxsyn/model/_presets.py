"""The paper's three synapses, and its fast neuron."""

from ._parameters import Membrane, Synapse

#: A central synapse.
S0 = Synapse(
    transmitters=2000,
    receptors=203,
    binding_rate=0.0152,
    unbinding_rate=8.5,
    degradation_rate=1.0,
)
#: Many receptors of high affinity.
S1 = S0.replace(transmitters=1000, receptors=600, binding_rate=4.48)
#: Few transmitters, slowly degraded.
S2 = S1.replace(transmitters=250, binding_rate=0.448, degradation_rate=0.01)
#: A membrane with ten times the default leak.
FAST_NEURON = Membrane(leak_conductance=4.53e-3)
