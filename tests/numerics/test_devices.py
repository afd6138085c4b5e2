import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsyn as js
from jaxsyn.numerics._devices import batch_size, map_batches
from tests.synapses import PLAN, SMALL


def halvings(item, floor, name):
    """A loop whose length depends on the item."""
    rest, count = jax.lax.while_loop(
        lambda state: state[0] > floor,
        lambda state: (state[0] / 2, state[1] + 1),
        (item["value"], 0),
    )
    return {name: count, "rest": jnp.stack([rest, -rest])}


@given(count=st.integers(1, 20), cpu_batch=st.sampled_from([1, 3, 32]))
def test_any_batch_gives_each_item_its_own_result(count, cpu_batch):
    items = {"value": 0.75 * 2.0 ** np.arange(count)}
    result = map_batches(
        halvings, items, np.array(1.0), "count", item_bytes=8, cpu_batch=cpu_batch
    )
    np.testing.assert_array_equal(result["count"], np.arange(count))
    np.testing.assert_array_equal(result["rest"], [[0.75, -0.75]] * count)


def test_new_values_and_counts_compile_nothing(caplog):
    def compiles(count, factor):
        caplog.clear()
        with jax.log_compiles():
            map_batches(jnp.hypot, np.ones(count), np.array(factor), item_bytes=8)
        return "Compiling" in caplog.text or "XLA compilation" in caplog.text

    assert compiles(3, 1.0)
    assert not compiles(7, 2.0)


def test_an_accelerator_in_lockstep_gives_the_same(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    items = {"value": 0.75 * 2.0 ** np.arange(11)}
    result = map_batches(halvings, items, np.array(1.0), "n", item_bytes=8, max_batch=4)
    np.testing.assert_array_equal(result["n"], np.arange(11))


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_works_under_jit_and_grad(monkeypatch, backend):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)

    def total(factor):
        return map_batches(
            jnp.multiply, np.arange(5.0), factor, item_bytes=8, max_batch=2
        ).sum()

    assert jax.jit(jax.grad(total))(2.0) == 10


def test_a_local_precision_setting_reaches_the_threads():
    with jax.enable_x64(False):
        assert map_batches(jnp.sin, np.ones(3), item_bytes=8).dtype == np.float32


def test_batches_follow_the_memory_of_an_accelerator(monkeypatch):
    def size(memory, count=10**6):
        stats = {"bytes_limit": memory}
        device = SimpleNamespace(memory_stats=lambda: stats)
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
        monkeypatch.setattr(jax, "local_devices", lambda backend: [device])
        return batch_size(count, item_bytes=2**20, cpu_batch=1)

    assert (size(2**32), size(2**35), size(2**10)) == (1024, 8192, 1)
    assert size(2**35, count=100) == 128


def test_large_items_shrink_a_cpu_batch():
    assert batch_size(100, item_bytes=2**28, cpu_batch=64) == 2


WORKER = """
import sys
import jax
import numpy as np

folder, address, hosts, host = *sys.argv[1:3], *map(int, sys.argv[3:])
if hosts > 1:
    jax.distributed.initialize(
        address, hosts, host, coordinator_bind_address=address,
        cluster_detection_method="deactivate", initialization_timeout=60,
    )
import jaxsyn as js
from jaxsyn.numerics._devices import map_batches

def place(item):
    return 2 * item, jax.lax.axis_index("items")

doubled, device = map_batches(place, np.arange(11), item_bytes=8)
synapse = js.presets.S2.replace(release=js.Release(probability=0.8))
runs = js.simulate(synapse, [0.1, 0.2], key=jax.random.key(0), realisations=11)
from tests.numerics.test_devices import solves
np.savez(f"{folder}/{host}.npz", doubled=doubled, device=device, runs=runs.occupied, **solves())
"""


def variance(rate):
    return js.solve(
        SMALL.replace(unbinding_rate=rate), [0.1], plan=PLAN
    ).occupied.variance


def solves():
    """A parameter sweep, and conditional solves."""
    sweep = js.sweep(variance, [1.0, 2.0, 5.0, 9.0, 20.0])
    return {"sweep": sweep, "joint": js.two_time_joint(SMALL, 0.1, 0.2)}


@pytest.mark.parametrize(("hosts", "devices"), [(1, 3), (2, 2)])
@pytest.mark.slow
def test_items_and_runs_spread_over_devices_and_hosts(tmp_path, hosts, devices):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    settings = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    command = [sys.executable, "-c", WORKER, tmp_path, address, str(hosts)]
    workers = [
        subprocess.Popen([*command, str(host)], env=os.environ | settings)
        for host in range(hosts)
    ]
    try:
        assert [worker.wait(300) for worker in workers] == [0] * hosts
    finally:
        for worker in workers:
            worker.kill()
    synapse = js.presets.S2.replace(release=js.Release(probability=0.8))
    alone = js.simulate(synapse, [0.1, 0.2], key=jax.random.key(0), realisations=11)
    solved = solves()
    for host in range(hosts):
        result = np.load(tmp_path / f"{host}.npz")
        np.testing.assert_array_equal(result["doubled"], 2 * np.arange(11))
        assert set(result["device"]) == set(range(hosts * devices))
        np.testing.assert_array_equal(result["runs"], alone.occupied)
        for name, expected in solved.items():
            np.testing.assert_array_equal(result[name], expected)


def test_a_sweep_is_a_loop_and_refuses_ragged_values():
    np.testing.assert_allclose(solves()["sweep"][2], variance(5.0), 1e-9)
    with pytest.raises(js.InputError, match="same number of rows"):
        js.sweep(sum, (np.ones(2), np.ones(3)))
