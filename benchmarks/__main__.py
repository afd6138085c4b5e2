"""Every ratio in one run. Name modules to run only those: python -m benchmarks solve"""

import subprocess
import sys

SPEED = (
    "cumulants",
    "trains",
    "cleft",
    "smoldyn_cleft",
    "commands",
    "solve",
    "limit",
    "statistics",
    "scaling",
    "particles",
    "gillespie",
    "many_synapses",
    "memory",
    "fit_speed",
    "fit_recordings",
    "events",
    "quantal",
)


def python(*words):
    """In a new process, so that this one holds no device and no memory."""
    return subprocess.run([sys.executable, *words], check=False).returncode


if __name__ == "__main__":
    python("-c", "from benchmarks.measure import hardware; print(hardware())")
    failed = []
    for name in sys.argv[1:] or SPEED:
        print(f"\n== {name}", flush=True)
        failed += [name] * bool(python("-m", f"benchmarks.{name}"))
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
