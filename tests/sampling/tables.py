"""The reference tables of schemes."""

import json
from pathlib import Path

import numpy as np

import jaxsyn as js

FOLDER = Path(__file__).parents[1] / "reference" / "schemes"


class Table:
    def __init__(self, name):
        data = json.loads((FOLDER.parent / f"{name}.json").read_text())
        states, steps = data["scheme"]["states"], data["scheme"]["transitions"]
        bound = {state["name"]: state["bound"] for state in states}
        lines = [
            f"{i}{' + T' * (bound[j] > bound[i])} -> {j}{' + T' * (bound[i] > bound[j])}"
            f": {rate}"
            for i, j, rate in ((s["from"], s["to"], s["rate"]) for s in steps)
        ]
        shares = {state["name"]: state["conductance"] for state in states}
        scheme = js.Scheme(lines, conductances=shares)
        self.synapse = js.Synapse(**data["synapse"], scheme=scheme)
        self.states = list(bound)
        self.rows = data["times"]
        self.ts = np.array([row["t"] for row in self.rows])
        self.autocovariance = data.get("autocovariance", [])

    def column(self, group, key):
        return np.array([row[group][key] for row in self.rows])

    def pmf(self, group, size):
        pmfs = np.zeros((len(self.rows), size))
        for pmf, row in zip(pmfs, self.rows, strict=True):
            pmf[row[group]["pmf_first"] :][: len(row[group]["pmf"])] = row[group]["pmf"]
        return pmfs
