"""Seeded synapses that an exact solver can check, many of them hard for cumulants."""

import warnings

import numpy as np

import jaxsyn as js
from tests.reference import whole

# Each scheme with the most transmitters and receptors that stay quick to solve exactly.
SCHEMES = [
    (["R + T <-> O: kon1, koff1"], {"O": 1.0}, 300, 40),
    (["R + T <-> O: kon1, koff1", "O <-> D: a, b"], {"O": 1.0}, 120, 14),
    (["R + T <-> C: kon1, koff1", "C <-> O: a, b"], {"O": 1.0}, 120, 14),
    (
        ["R + T <-> O1: kon1, koff1", "O1 + T <-> O2: kon2, koff2", "O2 <-> D: a, b"],
        {"O1": 0.4, "O2": 1.0},
        80,
        8,
    ),
]
KINDS = ("plain", "plain", "scarce", "tight", "one molecule")
KINDS += ("stiff", "equal rates", "a rate of 0")


def random_case(seed, kind=None):
    """A synapse and its times. The seed picks the scheme and the kind of case in turn."""
    random = np.random.default_rng(seed)
    transitions, conductances, most, sites = SCHEMES[seed % len(SCHEMES)]
    kind = kind or KINDS[seed // len(SCHEMES) % len(KINDS)]

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    receptors = round(between(1, 5) if kind == "tight" else between(2, sites))
    molecules = {"one molecule": 1, "scarce": between(2, 12)}.get(
        kind, between(12, most)
    )
    # What one molecule and all receptors, or one receptor and all molecules, bind at.
    pair_rate = between(1, 40) / max(receptors, molecules)
    if kind == "tight":
        pair_rate = between(0.5, 8)
        molecules = min(molecules, 40)
    rates = {name: between(0.2, 10) for name in ("koff1", "koff2", "a", "b")}
    rates |= {name: pair_rate * 271 * between(0.5, 2) for name in ("kon1", "kon2")}
    if kind == "stiff":  # Gating, or else unbinding, is hundreds of times as fast.
        fast = ("a", "b") if len(transitions) > 1 else ("koff1",)
        rates |= {name: rates[name] * 300 for name in fast}
    elif kind == "equal rates":
        rates |= dict.fromkeys(("koff2", "a", "b"), rates["koff1"])
    elif kind == "a rate of 0":
        rates[random.choice(["koff1", "b"] if len(transitions) > 1 else ["koff1"])] = (
            0.0
        )
    used = {
        name: rate
        for name, rate in rates.items()
        if name in " ".join(transitions).replace(",", " ").split()
    }
    synapse = js.Synapse(
        transmitters=round(molecules),
        receptors=receptors,
        scheme=js.Scheme(transitions, used, conductances),
        degradation_rate=between(0.3, 8),
        diffusion_coefficient=between(0.03, 0.6),
    )
    return synapse, np.geomspace(0.01, 3, 8) * between(0.7, 1.4)


def true_and_stated_errors(seed, tolerance=None):
    """For the open receptors and for each state: the l1 error of the pmf, and `error`."""
    synapse, ts = random_case(seed)
    exact = whole.solve(synapse, ts)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        solution = js.solve(synapse, ts, method="cumulants", tolerance=tolerance)
    pairs = {"occupied": (solution.occupied, exact.occupied)}
    pairs |= {name: (solution.states[name], pmf) for name, pmf in exact.states.items()}
    return {
        name: (np.abs(found.pmf - pmf).sum(1), np.asarray(found.error))
        for name, (found, pmf) in pairs.items()
    }
