import os
import subprocess
import sys
import warnings

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache as jax_cache

from jaxsyn.cli import _cache
from jaxsyn.cli._cache import compilation_cache

SETTINGS = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"

# It compiles two programs of one name, and prints how many came from the cache.
PROGRAM = """
import pathlib, sys
import jax, numpy as np
from jaxsyn.cli import _cache

_cache._own_folder = lambda: pathlib.Path(sys.argv[1])
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
with _cache.compilation_cache():
    for size in 2, 3:
        assert np.array_equal(jax.jit(lambda x: x + 1)(np.ones(size)), [2] * size)
print(sum(event.endswith("cache_hits") for event in events))
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    """jaxsyn's own cache folder, for a user who has chosen none."""
    before = {name: jax.config.values[name] for name in SETTINGS}
    monkeypatch.setattr(_cache, "_own_folder", lambda: tmp_path / "own")
    jax.config.update("jax_compilation_cache_dir", None)
    yield tmp_path / "own"
    for name, value in before.items():
        jax.config.update(name, value)
    jax_cache.reset_cache()


def test_a_damaged_entry_is_replaced_in_silence(tmp_path):
    environment = os.environ.copy()
    del environment["JAX_COMPILATION_CACHE_DIR"]

    def hits():
        command = [sys.executable, "-c", PROGRAM, tmp_path]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "compilation cache" not in done.stderr
        return int(done.stdout)

    assert hits() == 0
    entries = list(tmp_path.glob("*-cache"))
    assert len(entries) == 2
    entries[0].write_bytes(entries[0].read_bytes()[:-20])
    # The intact entry of the same name may go with it, after it has been used.
    assert hits() < 2
    hits()
    assert hits() == 2


def test_other_warnings_and_damage_beyond_repair_are_still_shown(own):
    unreadable = "Error reading persistent compilation cache entry for 'jit_f': OSError"
    with warnings.catch_warnings(record=True, action="always") as shown:
        with compilation_cache():
            (own / "jit_f-0-cache").mkdir()
            warnings.warn(unreadable, stacklevel=1)
            warnings.warn("another", stacklevel=1)
        assert [str(each.message) for each in shown] == [unreadable, "another"]


def fill(folder):
    """Files of 100 bytes, from the one used last to the one used longest ago."""
    folder.mkdir(parents=True)
    paths = [*(folder / f"{name}-cache" for name in "abcd"), folder / "notes.txt"]
    for age, path in enumerate(paths):
        path.write_bytes(bytes(100))
        os.utime(path, (1000 - age, age))
    return paths


def test_the_entries_used_longest_ago_go_when_the_cache_is_too_large(own, monkeypatch):
    paths = fill(own)
    monkeypatch.setattr(_cache, "MAX_BYTES", 250)
    with pytest.raises(KeyboardInterrupt), compilation_cache():
        raise KeyboardInterrupt
    assert [path.exists() for path in paths] == [True, True, False, False, True]


def test_nothing_is_trimmed_in_a_folder_that_the_user_chose(own, monkeypatch):
    paths = fill(own.with_name("chosen"))
    jax.config.update("jax_compilation_cache_dir", str(own.with_name("chosen")))
    monkeypatch.setattr(_cache, "MAX_BYTES", 150)
    with compilation_cache():
        pass
    assert all(path.exists() for path in paths)
    assert not own.exists()


def test_a_cache_that_cannot_be_made_is_done_without(own):
    own.touch()
    with compilation_cache():
        assert jax.config.values["jax_compilation_cache_dir"] is None


def test_jaxs_own_cache_serves_the_library_with_no_setting_of_ours(tmp_path):
    program = """
import jax, jaxsyn as js
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
js.psp(js.presets.S0, js.Membrane(), [1.0])
print(*(sum(x.endswith(end) for x in events) for end in ("use_cache", "cache_hits")))
"""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("EQX")} | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=environment
        ).split()
        for _ in range(2)
    )
    assert int(first[1]) == 0 and int(second[0]) == int(second[1]) > 0
