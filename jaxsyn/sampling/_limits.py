"""How large a simulation is, known before it starts."""

import math

from ..model._errors import InputError
from ..model._parameters import Synapse

MAX_STEPS_PER_RUN = 1e10
MAX_STEPS = 1e13


def capacity(count: int, least: int) -> int:
    """A power of two, so that few counts need a compiled program of their own."""
    return max(least, 1 << (count - 1).bit_length())


def check_molecules(molecules: int, limit: int) -> None:
    if molecules > limit:
        raise InputError(
            f"a run would release {molecules:,} molecules, and this method's limit is "
            f"{limit:,}; lower transmitters, or simulate fewer releases"
        )


def check_steps(per_run: float, realisations: int) -> None:
    """Refuse work that would not end in any useful time."""
    if per_run > MAX_STEPS_PER_RUN or per_run * realisations > MAX_STEPS:
        raise InputError(
            f"{realisations:,} runs would take about {per_run:.1e} steps each, and the "
            f"limits are {MAX_STEPS_PER_RUN:.0e} for one and {MAX_STEPS:.0e} for all; "
            "end earlier, ask for fewer realisations, or use solve"
        )


def well_mixed_bindings(synapse: Synapse, molecules: int, until: float) -> float:
    """Roughly how often molecules would bind in a run, were all receptors free."""
    capture = float(synapse.binding_rate / synapse.cleft_width)
    if capture == 0:
        return 0.0
    # The solute molecules of an equilibrium: s (C − n + s) = κd C (n − s) / capture.
    half = float(synapse.unbinding_rate * synapse.receptors) / capture
    b = float(synapse.receptors) - molecules + half
    root = math.hypot(b, 2 * math.sqrt(half * molecules))
    solute = 2 * half * molecules / (root + b) if b > 0 else (root - b) / 2
    solute_time = solute * until
    if synapse.degradation_rate > 0:
        solute_time = min(solute_time, molecules / float(synapse.degradation_rate))
    return capture * solute_time + min(molecules, capture * molecules * until)
