"""How time and memory follow the work, counted as states times operator products."""

import numpy as np

import jaxsyn as js
from benchmarks.measure import report, timed
from jaxsyn.calls._door import checked_synapse
from jaxsyn.cme.windows._engine import _last_state
from jaxsyn.cme.windows._job import Job


def work(synapse, ts):
    job = Job.of(checked_synapse(synapse), ts[-1], 1e-7, None)
    end, _ = job.run(_last_state, ts)
    return float(end.work)


def case(label, changes, until, times):
    synapse, ts = js.presets.S0.replace(**changes), np.linspace(0, until, times + 1)[1:]
    seconds, compiling = timed(lambda: js.solve(synapse, ts), repeats=2)
    done = work(synapse, ts)
    return (
        f"{label}: {seconds:.3f} s for a work of {done:.2e}, {seconds / done * 1e9:.2f} ns "
        f"each; lost mass {js.solve(synapse, ts).lost_mass[-1]:.0e}; compiling "
        f"{compiling:.1f} s"
    )


def main():
    report(case, "S0 to 1 ms, 100 times", {}, 1, 100)
    report(
        case, "ten times N0 and C", {"transmitters": 20_000, "receptors": 2030}, 1, 100
    )
    report(case, "ten times the duration", {}, 10, 100)
    report(case, "ten times the saved times", {}, 1, 1000)


if __name__ == "__main__":
    main()
