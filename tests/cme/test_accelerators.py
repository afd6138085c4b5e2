"""What can be checked of a GPU without one."""

import subprocess
import sys

import pytest

# In a new process, since the choice of backend and of diffrax's checks is made early.
PROGRAM = """
import os, re, sys
os.environ["EQX_ON_ERROR"] = sys.argv[1]
import jax, jax.extend.core, numpy as np
jax.config.update("jax_enable_x64", True)
jax.default_backend = lambda: "gpu"
import jaxsyn as js
from jaxsyn.cme._filtered import MembraneFilter
from jaxsyn.cme.windows import _engine, _job, _moments, _two_time
from jaxsyn.diffusion._kinetics import Kinetics
from jaxsyn.numerics._derivatives import transformable
from tests.synapses import SMALL

ts = np.array([0.1, 0.2])
PLAN = _job.Job.of(SMALL, ts[-1], 1e-7, None).plan
assert PLAN.capacity.tiles == 1

def kernel(function, release, response, *arguments):
    def posed(constants):
        fixed = function, release, 30, PLAN.capacity, 1e-7
        return _job._pose(*fixed, constants, None, ts[-1], *arguments)[0]
    return lambda x: transformable(posed, (Kinetics.of(SMALL.replace(unbinding_rate=x)), response))

plain, failing = js.Release(), js.Release(probability=0.5)
solve = kernel(_engine._marginals, plain, None, ts)
if sys.argv[1] == "off":
    kernels = [
        jax.vmap(solve),
        jax.vmap(jax.grad(lambda x: solve(x).occupied.sum())),
        jax.vmap(kernel(_moments.filtered, failing, MembraneFilter(0.1, 0.01), ts)),
        jax.vmap(kernel(_two_time.covariances, plain, None, ts[:1], ts[None], ts)),
    ]
    for function in kernels:
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(np.ones(2)).mlir_module()
        assert "stablehlo.while" in text
        assert not re.search("callback|small_call|infeed|outfeed|lapack", text)
else:
    def callbacks(jaxpr, looping):
        for equation in jaxpr.eqns:
            name = equation.primitive.name
            if "callback" in name:
                yield looping
            for inner in jax.extend.core.jaxprs_in_params(equation.params):
                yield from callbacks(inner, looping or name in ("while", "scan"))

    public = lambda x: js.psp(SMALL.replace(unbinding_rate=x), js.Membrane(), ts, plan=PLAN).std
    found = list(callbacks(jax.make_jaxpr(public)(1.0).jaxpr, False))
    assert found and not any(found), found
"""

LONE_TILE = """
import jax, numpy as np
jax.default_backend = lambda: "gpu"
import jaxsyn as js
from tests.reference import Table, l1

table = Table("S2")
solution = js.solve(table.synapse, table.ts)
assert solution.plan.capacity.tiles == 1
for group in "occupied", "transmitters":
    pmf = np.asarray(getattr(solution, group).pmf)
    assert l1(pmf, table.pmf(group, pmf.shape[1])) < 1e-7
"""


CUMULANTS = """
import re
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
jax.default_backend = lambda: "gpu"
import jax.extend.core
import jaxsyn as js
from tests.reference import Table
from tests.synapses import THREE_STATES
from jaxsyn.cme.cumulants._dynamics import CumulantDynamics
from jaxsyn.cme.cumulants._hierarchy import Tally
from jaxsyn.diffusion._kinetics import Kinetics

table = Table("schemes/three-state")

def spread(rate):
    return js.psp(THREE_STATES.replace(koff=rate), table.membrane, table.ts).std

def equations(jaxpr, looping=False):
    for equation in jaxpr.eqns:
        yield equation, looping
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from equations(inner, looping or equation.primitive.name in ("while", "scan"))

rates, batch = np.linspace(4, 5, 37), jax.jit(jax.vmap(spread))
found = list(equations(jax.make_jaxpr(batch)(rates).jaxpr))
assert all(x.params.get("length") != len(rates) for x, _ in found), "not in lockstep"
# The checks of inputs and results call the host, but outside every loop.
callbacks = [looping for x, looping in found if "callback" in x.primitive.name]
assert callbacks and not any(callbacks), callbacks

# JAX lowers a call to the host only for a platform that is present, so the solve goes alone.
def alone(rate):
    kinetics = Kinetics.of(THREE_STATES.replace(koff=rate))
    dynamics = CumulantDynamics(kinetics, Tally(1.0, 0.1, 0.01, 0.0), 1e-5, 4)
    return dynamics.advance(dynamics.release(dynamics.at_rest(), 1.0), 0.0, table.ts)

text = jax.export.export(jax.jit(jax.vmap(alone)), platforms=["cuda"])(rates).mlir_module()
assert "stablehlo.while" in text
assert not re.search("callback|small_call|infeed|outfeed|lapack", text)
np.testing.assert_allclose(batch(rates)[0], table.column("psp_nonlinear", "std"), 1e-5)
"""


def run(program, *words, config):
    command = [sys.executable, "-c", program, *words]
    done = subprocess.run(command, capture_output=True, text=True, cwd=config.rootpath)
    assert done.returncode == 0, done.stderr


def test_the_program_for_an_accelerator_gives_the_reference(pytestconfig):
    run(LONE_TILE, config=pytestconfig)


@pytest.mark.slow
def test_a_batch_of_cumulants_runs_in_lockstep_and_lowers_for_cuda(pytestconfig):
    run(CUMULANTS, config=pytestconfig)


@pytest.mark.parametrize(
    "checks", ["off", "raise"], ids=["lowers", "no callback in a loop"]
)
def test_the_kernels_are_ready_for_cuda(checks, pytestconfig):
    run(PROGRAM, checks, config=pytestconfig)
