"""The two-state simulators beside those of an earlier commit, by default version 0.1.0.

    python -m benchmarks.simulators_since [COMMIT]

Each side has a process of its own. They take turns, and CPU times are compared turn by
turn, so that other work on the machine slows both alike.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
RELEASED = "ba3a4a6"
TURNS = 15
# The preset, the method, the last time in ms, and the runs in a turn.
CASES = [
    ("S0", "particles", 1, 128),
    ("S1", "particles", 1, 8),
    ("S2", "particles", 1, 128),
    ("S0", "gillespie", 1, 2048),
    ("S1", "gillespie", 1, 512),
    ("S2", "gillespie", 1, 2048),
    ("S0", "brownian", 0.05, 1),
    ("S1", "brownian", 0.05, 1),
    ("small", "particles", 1, 1024),
    ("small", "gillespie", 1, 4096),
    ("small", "brownian", 0.2, 8),
]
WORKER = """
import json, sys, zlib
import numpy as np
import jaxsyn as js
from benchmarks.particles_timing import simulate
small = js.presets.S0.replace(transmitters=30, receptors=12, binding_rate=0.2)
for line in sys.stdin:
    name, method, until, count = json.loads(line)
    runs, _, cpu = simulate(getattr(js.presets, name, small), until, count, method=method)
    print(cpu, zlib.crc32(np.asarray(runs.occupied).tobytes()), flush=True)
"""


def worker(tree):
    """A process that imports the package from this folder, in which it starts."""

    return subprocess.Popen(
        [sys.executable, "-c", WORKER],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def turn(process, case):
    """The CPU seconds of one call, and a checksum of its runs."""
    print(json.dumps(case), file=process.stdin, flush=True)
    return [float(word) for word in process.stdout.readline().split()]


def main(commit=RELEASED):
    archive = subprocess.check_output(["git", "archive", commit, "jaxsyn"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with worker(folder) as then, worker(ROOT) as now:
            for case in CASES:
                turns = [[turn(then, case), turn(now, case)] for _ in range(1 + TURNS)]
                seconds, checksums = np.array(turns[1:]).T  # the first turn compiles
                low, middle, high = np.percentile(seconds[1] / seconds[0], [25, 50, 75])
                name, method, until, count = case
                print(
                    f"{method}, {name} to {until} ms: {middle:.2f}× the CPU time of "
                    f"{commit} (quartiles {low:.2f} to {high:.2f}), "
                    f"{1e3 * np.median(seconds[1]) / count:.3g} ms a run; "
                    f"{'the same' if np.ptp(checksums) == 0 else 'other'} runs",
                    flush=True,
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
