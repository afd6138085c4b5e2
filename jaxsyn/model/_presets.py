"""Ready-made synapses and membranes: the paper's, and four with real receptors."""

from ._geometry import Geometry
from ._parameters import Membrane, Synapse
from ._population import Population
from ._published import (
    AMPA_JONAS_1993,
    GABAA_JONES_WESTBROOK_1995,
    NMDA_LESTER_JAHR_1992,
)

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

#: A closed box with 100 AMPA receptors.
AMPA = Synapse(
    transmitters=3000,
    receptors=100,
    scheme=AMPA_JONAS_1993,
    degradation_rate=5.0,
    cleft_area=0.0225,
)
#: The same cleft with 20 NMDA receptors.
NMDA = AMPA.replace(receptors=20, scheme=NMDA_LESTER_JAHR_1992)
#: An inhibitory synapse with 50 GABA-A receptors.
GABA_A = AMPA.replace(receptors=50, scheme=GABAA_JONES_WESTBROOK_1995)
#: An open cleft with 80 AMPA and 20 NMDA receptors, in a cluster 350 nm across.
CENTRAL = Synapse(
    transmitters=3000,
    degradation_rate=0.0,
    diffusion_coefficient=0.2,
    populations={
        "AMPA": Population(
            scheme=AMPA_JONAS_1993, receptors=80, radius=0.175, channel_conductance=0.01
        ),
        "NMDA": Population(
            scheme=NMDA_LESTER_JAHR_1992,
            receptors=20,
            radius=0.175,
            channel_conductance=0.05,
            magnesium=1.0,
        ),
    },
    geometry=Geometry(lateral_size=1.0, sides="open"),
)

# Round figures for a small neuron: 100 pF and 200 MΩ, so a time constant of 20 ms.
_NEURON = Membrane(area=10_000.0, leak_conductance=5e-4, resting_potential=-65.0)
#: A small neuron with channels of 10 pS.
AMPA_MEMBRANE = _NEURON.replace(channel_conductance=0.01)
#: The same neuron with channels of 50 pS, in 1 mM of magnesium.
NMDA_MEMBRANE = _NEURON.replace(channel_conductance=0.05, magnesium=1.0)
#: The same neuron with chloride channels of 30 pS, which reverse below rest.
GABA_A_MEMBRANE = _NEURON.replace(channel_conductance=0.03, reversal_potential=-75.0)
