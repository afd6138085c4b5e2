"""A machine with a GPU is mocked here, and the CPU is then chosen on it."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsyn.numerics import _devices, _tuning
from jaxsyn.numerics._backend import on_cpu
from jaxsyn.numerics._kernel import one_kernel


@pytest.fixture(params=["device", "name"])
def cpu(request, monkeypatch):
    """The CPU as `jax.default_device` takes it, on a machine whose default is a GPU."""
    device = jax.devices("cpu")[0]
    gpu = SimpleNamespace(platform="gpu")  # any attempt to compute on it fails
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(
        jax, "devices", lambda backend=None: [device] if backend == "cpu" else [gpu] * 2
    )
    return device if request.param == "device" else "cpu"


def test_the_kernel_follows_the_default_device_there_and_back(cpu):
    program = jax.jit(lambda x: one_kernel(jnp.sin)(x))

    def choices():
        text = program.lower(1.0).as_text()
        return on_cpu(), "small_call" in text, bool(_tuning.compiler_options())

    assert choices() == (False, False, False)
    with jax.default_device(cpu):
        assert choices() == (True, True, True)
    assert choices() == (False, False, False)


def test_a_tuned_function_gets_its_options_on_the_cpu_alone(cpu, monkeypatch):
    wanted, used, jit = _tuning._cpu_options(False), [], jax.jit

    def noting(function, compiler_options, **others):
        program = jit(function, compiler_options=compiler_options, **others)
        return lambda x: used.append(compiler_options) or program(x)

    monkeypatch.setattr(jax, "jit", noting)
    double = _tuning.tuned_jit()(lambda x: 2 * x)
    double(1.0)
    with jax.default_device(cpu):
        double(1.0)
    double(1.0)
    assert used == [None, wanted, None]


def test_batches_run_on_the_chosen_cpu_in_every_thread(cpu, monkeypatch):
    seen, gather = [], _devices.multihost_utils.process_allgather
    monkeypatch.setattr(
        _devices.multihost_utils,
        "process_allgather",
        lambda *arguments: seen.append(on_cpu()) or gather(*arguments),
    )
    with jax.default_device(cpu):
        found = _devices.map_batches(jnp.square, np.arange(3.0), item_bytes=8)
    np.testing.assert_array_equal(found, [0, 1, 4])
    assert seen == [True] * 3


def test_a_chosen_gpu_counts_where_the_cpu_is_the_default(monkeypatch):
    chosen = SimpleNamespace(value=SimpleNamespace(platform="gpu"))
    monkeypatch.setattr(jax, "default_device", chosen)
    assert not on_cpu()
