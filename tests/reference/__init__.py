"""Expected values from solvers that share nothing with the package.

The JSON tables come from an RK4 solver on every state above 1e-24, good to 1e-7.
`dense` solves small two-state synapses on the spot, and `whole` those of any scheme.
"""

import json
from pathlib import Path

import numpy as np

import jaxsyn as js

SCHEME_TABLES = [
    f"schemes/{name}"
    for name in (
        "three-state",
        "two-levels",
        "ampa-small",
        "ampa",
        "nmda",
        "ampa-levels",
    )
]
TRAIN_TABLES = [f"trains/{name}" for name in ("ampa-100hz", "ampa-sites", "nmda-20hz")]


def scheme_from(data):
    """The scheme of a table, which lists its states and its one-way transitions."""
    bound = {state["name"]: state["bound"] for state in data["states"]}
    transitions = []
    for step in data["transitions"]:
        taken = bound[step["to"]] - bound[step["from"]]
        source, target = (
            step["from"] + " + T" * (taken > 0),
            step["to"] + " + T" * (taken < 0),
        )
        if step.get("uptake"):
            target = f"{step['to']} + gone"
        transitions.append(f"{source} -> {target}: {step['rate']}")
    conductances = {state["name"]: state["conductance"] for state in data["states"]}
    return js.Scheme(transitions, conductances=conductances)


class Table:
    def __init__(self, name):
        data = json.loads((Path(__file__).parent / f"{name}.json").read_text())
        release = js.Release(
            **data.get("release", {"times": data.get("release_times", 0.0)})
        )
        scheme = scheme_from(data["scheme"]) if "scheme" in data else None
        self.synapse = js.Synapse(**data["synapse"], release=release, scheme=scheme)
        self.membrane = js.Membrane(**data.get("membrane", {}))
        self.states = [
            state["name"] for state in data.get("scheme", {}).get("states", [])
        ]
        self.rows = data["times"]
        self.ts = np.array([row["t"] for row in self.rows])
        self.pmf_error = data.get("pmf_error", 0.0)
        self.autocovariance = data.get("autocovariance", [])

    def column(self, group, key):
        return np.array([row[group][key] for row in self.rows])

    def pmf(self, group, size):
        pmfs = np.zeros((len(self.rows), size))
        for pmf, row in zip(pmfs, self.rows, strict=True):
            pmf[row[group]["pmf_first"] :][: len(row[group]["pmf"])] = row[group]["pmf"]
        return pmfs


CLEFT_TABLES = ["central", "off-centre", "uptake", "closed-scarce"]


class CleftTable:
    """Particle runs of a cleft with a geometry, by a program that shares nothing with ours."""

    def __init__(self, folder, name):
        data = json.loads((folder / f"{name}.json").read_text())
        self.ts, self.populations = np.array(data["ts"]), data["populations"]
        self.synapse = js.Synapse(
            **data["synapse"],
            geometry=js.Geometry(**data["geometry"]),
            populations={
                name: js.Population(
                    scheme=scheme_from(x["scheme"]), positions=x["positions"]
                )
                for name, x in self.populations.items()
            },
        )

    def misses(self, name, mean, variance, errors=(0, 0)):
        """Each gap over what is allowed: 2% or 4%, plus three standard errors."""
        own, found = self.populations[name], []
        for key, x, share, error in zip(
            ("mean", "variance"), (mean, variance), (0.02, 0.04), errors, strict=True
        ):
            allowed = share * np.array(own[key]) + 3 * np.hypot(
                own[f"{key}_error"], error
            )
            found.append(abs(np.asarray(x) - own[key]) / (allowed + 1e-12))
        return np.array(found)


def l1(a, b):
    """The largest l1 distance between rows."""
    return np.abs(np.asarray(a) - np.asarray(b)).sum(-1).max()
