"""`jaxsyn run` in a new process, with an empty cache of programs and with a full one.

`python -m benchmarks.commands long` sets a train of 1,000 releases beside one of 100.
"""

import functools
import os
import subprocess
import sys
import tempfile

import jaxsyn as js
from benchmarks.measure import once, report
from benchmarks.solve import baseline_seconds

RECEPTORS = 203, 20, 600  # S0 has the first
TERMINAL = "--set release.probability=0.5 --set release.recovery_time=30"


def runs(*lines):
    """The seconds that each command line takes. They share one cache."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/compiled"}
        run = functools.partial(
            subprocess.run, env=environment, check=True, capture_output=True
        )
        start = [sys.executable, "-m", "jaxsyn", "run", "--out", f"{folder}/out"]
        return [once(functools.partial(run, start + line.split())) for line in lines]


def cold(line):
    [seconds], unit = runs(line), baseline_seconds()
    return f"jaxsyn run {line}, cold: {seconds / unit:.2f} baselines ({seconds:.1f} s)"


def again():
    _, *later = runs("S0", *(f"S0 --set receptors={n}" for n in RECEPTORS))
    unit = baseline_seconds()
    each = ", ".join(
        f"{seconds / unit:.2f} baselines ({seconds:.1f} s) with {n} receptors"
        for n, seconds in zip(RECEPTORS, later, strict=True)
    )
    return f"a second jaxsyn run S0: {each}"


def sure_releases():
    _, few, many = runs(*(f"AMPA --train {n}@50Hz" for n in (100, 100, 1000)))
    return (
        f"jaxsyn run of 1,000 sure releases of AMPA: {many / few:.1f} times as long as 100 "
        f"({many:.1f} s against {few:.1f} s)"
    )


def main():
    if sys.argv[1:] == ["long"]:  # This takes a quarter of an hour.
        return report(sure_releases)
    report(cold, "S0")
    report(again)
    for name in js.schemes.__all__:
        report(cold, f"AMPA --scheme {name}")
    report(cold, f"AMPA --train 20@100Hz {TERMINAL}")


if __name__ == "__main__":
    main()
