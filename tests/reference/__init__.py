"""Expected values from solvers that share nothing with the package.

The JSON tables come from an RK4 solver on every state above 1e-24, good to 1e-7.
`dense` solves small synapses on the spot.
"""

import json
from pathlib import Path

import numpy as np

import jaxsyn as js


class Table:
    def __init__(self, name):
        data = json.loads((Path(__file__).parent / f"{name}.json").read_text())
        release = js.Release(times=data["release_times"])
        self.synapse = js.Synapse(**data["synapse"], release=release)
        self.membrane = js.Membrane(**data["membrane"])
        self.rows = data["times"]
        self.ts = np.array([row["t"] for row in self.rows])
        self.autocovariance = data["autocovariance"]

    def column(self, group, key):
        return np.array([row[group][key] for row in self.rows])

    def pmf(self, group, size):
        pmfs = np.zeros((len(self.rows), size))
        for pmf, row in zip(pmfs, self.rows, strict=True):
            pmf[row[group]["pmf_first"] :][: len(row[group]["pmf"])] = row[group]["pmf"]
        return pmfs


def l1(a, b):
    """The largest l1 distance between rows."""
    return np.abs(np.asarray(a) - np.asarray(b)).sum(-1).max()
