"""Each `keeping_programs` block stands for a new process."""

import dataclasses
import types
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.cme.windows._job import Job
from jaxsyn.numerics import _programs
from jaxsyn.numerics._programs import keeping_programs
from jaxsyn.numerics._tuning import tuned_jit
from jaxsyn.numerics._uncached import without_jax_cache

TRACED = []
X = np.array([1.0, 2.0, 3.0])


@dataclasses.dataclass(frozen=True, repr=False)
class Exponent:
    value: int

    def __repr__(self):
        return "all exponents print alike"


class Base(eqx.Module):
    x: np.ndarray
    exponent: Exponent = eqx.field(static=True)


@tuned_jit(0)
def power(exponent, x):
    TRACED.append("power")
    return {"power": x**exponent.value}


@tuned_jit()
def power_of(base):
    TRACED.append("power_of")
    return base.x**base.exponent.value


@tuned_jit()
def doubled(base):
    return Base(2 * base.x, base.exponent)


@tuned_jit()
def inverse(matrix):
    return jnp.linalg.inv(matrix)


def anew(function, *static_argnums):
    """A copy of a tuned function, which JAX does not remember having traced."""
    plain = function.__wrapped__
    return tuned_jit(*static_argnums)(types.FunctionType(plain.__code__, globals()))


def run(folder, exponent=2, x=X):
    """Whether `power` had to be traced. Its result is checked too."""
    TRACED.clear()
    with keeping_programs(folder):
        found = anew(power, 0)(Exponent(exponent), x)
    np.testing.assert_array_equal(found["power"], x**exponent)
    return bool(TRACED)


def test_new_values_are_not_traced_but_new_shapes_types_and_statics_are(tmp_path):
    assert run(tmp_path)
    assert not run(tmp_path, x=X + 1)
    assert run(tmp_path, x=X[:2])
    assert run(tmp_path, x=X.astype(np.float32))
    assert run(tmp_path, exponent=3)


def test_the_static_fields_of_an_argument_tell_programs_apart(tmp_path):
    for exponent, traced in (2, True), (2, False), (3, True):
        TRACED.clear()
        with keeping_programs(tmp_path):
            found = anew(power_of)(Base(X, Exponent(exponent)))
        np.testing.assert_array_equal(found, X**exponent)
        assert bool(TRACED) == traced


@pytest.mark.parametrize("change", ["source", "library", "variable", "setting", "host"])
def test_a_program_is_not_reused_after_a_change(change, tmp_path, monkeypatch):
    source = tmp_path / "module.py"
    source.write_text("rate = 1")
    monkeypatch.setattr(_programs, "_PACKAGE", tmp_path)
    assert [run(tmp_path), run(tmp_path)] == [True, False]
    if change == "source":
        source.write_text("rate = 2")
    elif change == "library":
        monkeypatch.setattr(_programs.importlib.metadata, "version", lambda name: "99")
    elif change == "variable":
        monkeypatch.setenv("EQX_ON_ERROR", "nan")
    elif change == "host":
        monkeypatch.setattr(_programs.platform, "uname", lambda: "another machine")
    with jax.default_matmul_precision("highest" if change == "setting" else None):
        assert run(tmp_path)


def test_nothing_is_kept_if_the_source_changes_during_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(_programs, "_PACKAGE", tmp_path)
    with keeping_programs(tmp_path):
        (tmp_path / "module.py").write_text("rate = 1")
        power(Exponent(2), X)
    assert not list(tmp_path.glob("*.program"))


def one_bit_flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda x: x[:-9], one_bit_flipped])
def test_a_damaged_program_is_replaced(damage, tmp_path):
    run(tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(tmp_path), run(tmp_path)] == [True, False]


def test_a_program_that_jax_has_cached_is_kept_with_its_machine_code(tmp_path):
    before = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        anew(power, 0)(Exponent(5), X)
        assert [run(tmp_path, 5), run(tmp_path, 5)] == [True, False]
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", before)


def test_what_another_process_could_not_run_is_not_kept(tmp_path):
    with keeping_programs(tmp_path):
        for factor in 2.0, 3.0:
            assert tuned_jit()(lambda x, factor=factor: factor * x)(1.0) == factor
        np.testing.assert_allclose(inverse(np.diag(X)), np.diag(1 / X))
        np.testing.assert_array_equal(doubled(Base(X, Exponent(1))).x, 2 * X)
        assert jax.jacfwd(lambda x: power(Exponent(2), x)["power"])(3.0) == 6
    assert not list(tmp_path.iterdir())


def test_threads_share_one_compilation(tmp_path, compilations):
    function = anew(power, 0)
    with keeping_programs(tmp_path), ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: function(Exponent(2), x)["power"], X))
    np.testing.assert_array_equal(found, X**2)
    assert compilations.count("jit(power)") == 1


def test_the_cache_of_jax_stays_off_until_the_last_block_ends():
    first, second = without_jax_cache(), without_jax_cache()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    between = jax.config.jax_enable_compilation_cache
    second.__exit__(None, None, None)
    assert (between, jax.config.jax_enable_compilation_cache) == (False, True)


def test_a_folder_that_cannot_be_made_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "programs")


def test_quick_solves_of_any_receptor_count_share_a_buffer_in_a_store(tmp_path):
    def widths():
        synapses = [js.presets.S0.replace(receptors=n) for n in (10, 50, 150, 600)]
        return [Job.of(s, 10.0, 1e-7, None).capacity.columns for s in synapses]

    def slow_width():
        synapse = js.presets.S0.replace(transmitters=200_000, receptors=20)
        return Job.of(synapse, 10.0, 1e-7, None).capacity.columns

    assert len(set(widths())) == 4
    alone = slow_width()
    with keeping_programs(tmp_path):
        assert len(set(widths())) == 1
        assert slow_width() == alone < widths()[0]
