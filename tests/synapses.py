"""Small synapses that share one plan, and so one compiled program."""

import jaxsyn as js
from jaxsyn.cme.windows._state import Capacity

SMALL = js.Synapse(
    transmitters=30,
    receptors=12,
    binding_rate=0.2,
    unbinding_rate=5.0,
    degradation_rate=2.0,
)
PLAN = js.Plan(30, 12, Capacity(tiles=2, tile_rows=16, columns=16))
HARD = {
    "slow diffusion": SMALL.replace(diffusion_coefficient=0.003),
    "stiff binding": SMALL.replace(binding_rate=8.0, unbinding_rate=150.0),
    "saturated": SMALL.replace(binding_rate=5.0, unbinding_rate=0.2, receptors=4),
    "slow and stiff": SMALL.replace(diffusion_coefficient=0.01, binding_rate=4.0),
    "fewer transmitters": SMALL.replace(transmitters=5, binding_rate=2.0),
    "one of each": SMALL.replace(transmitters=1, receptors=1),
    "irreversible": SMALL.replace(unbinding_rate=0.0, transmitters=10),
}
RATES = (
    "binding_rate",
    "unbinding_rate",
    "degradation_rate",
    "diffusion_coefficient",
    "cleft_width",
)

# The synapse of the table "schemes/three-state", with names for its rates.
THREE_STATES = js.Synapse(
    transmitters=400,
    receptors=40,
    degradation_rate=2.0,
    cleft_area=0.012,
    scheme=js.Scheme(
        ["R + T <-> O: kon, koff", "O <-> D: desens, recovery"],
        {"kon": 2.0, "koff": 4.0, "desens": 1.5, "recovery": 0.3},
        {"O": 1.0},
    ),
)

CARRIER = js.Scheme(["F + T <-> B: 18, 0.18", "B -> F + gone: uptake"], {"uptake": 2.0})
# A small open cleft with two kinds of receptor, whose currents oppose, and a ring of carriers.
OPEN_CLEFT = js.Synapse(
    transmitters=600,
    degradation_rate=0.3,
    diffusion_coefficient=0.1,
    populations={
        "near": js.Population(
            scheme=THREE_STATES.scheme.replace(kon=8.0), receptors=24, radius=0.08
        ),
        "far": js.Population(
            scheme=js.Scheme(["R + T <-> O: kon, 1.0"], {"kon": 10.0}, {"O": 0.5}),
            receptors=12,
            radius=0.04,
            centre=(0.13, 0.0),
            reversal_potential=-120.0,
        ),
        "carriers": js.Population(scheme=CARRIER, receptors=28, radius=0.18),
    },
    geometry=js.Geometry(lateral_size=0.4, sides="open", release_point=(0.02, -0.01)),
)
