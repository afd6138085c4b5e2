import gc
import os
from importlib.metadata import version
from pathlib import Path

# Compiling is most of the tests' time. The solvers, the simulators and the fit set their own
# compiler options, and so run as they do for users. Other programs run once or twice here, and
# are not worth optimising. XLA aborts on a flag that it lacks, so the quicker emitter is asked
# for only where it exists.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0"
    + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10."),
)

import hypothesis
import jax
import matplotlib
import pytest

from tests.turns import this_turn, turn_of

# The commands do the same, since tracing makes many objects that last.
gc.set_threshold(100_000)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
matplotlib.use("Agg")
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _compilation_cache(tmp_path_factory):
    """All workers and commands share compiled programs, and leave the user's home alone.

    Set JAX_COMPILATION_CACHE_DIR to keep the programs from one run of the tests to the next.
    """
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(shared / "compiled"))
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(scope="module", autouse=True)
def _programs_of_one_folder(request, folders=[]):  # noqa: B006 (it remembers the last folder)
    """Programs are shared within a folder of tests. All of them at once would take 6 GB."""
    if folders != [request.path.parent]:
        folders[:] = [request.path.parent]
        jax.clear_caches()
        gc.collect()


def pytest_addoption(parser):
    parser.addoption(
        "--turn",
        nargs="?",
        const=-1,
        type=int,
        help="Of the slow tests, run only those of this turn, or else of the commit's turn.",
    )


def pytest_collection_modifyitems(config, items):
    # The manuals are the longest files of tests, so the workers take them first.
    items.sort(
        key=lambda item: item.path.name not in ("test_docs.py", "test_manual.py")
    )
    if (turn := config.getoption("turn")) is not None:
        turn = this_turn(config.rootpath) if turn < 0 else turn
        waiting = {
            x for x in items if x.get_closest_marker("slow") and turn_of(x) != turn
        }
        config.hook.pytest_deselected(items=list(waiting))
        items[:] = [item for item in items if item not in waiting]


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are not part of the project."""
    return _shared("recordings")


@pytest.fixture(scope="session")
def clefts():
    """The folder of another program's particle runs, which are not part of the project."""
    return _shared("reference/clefts")


def _shared(name):
    folder = Path(__file__).parents[2] / "shared" / name
    if not folder.is_dir():
        skip = (
            pytest.fail if os.environ.get("JAXSYN_REQUIRE_RECORDINGS") else pytest.skip
        )
        skip(f"the folder ../shared/{name} is missing")
    return folder


@pytest.fixture
def compilations():
    """A list that gains the name of each program that JAX compiles, or loads."""
    names = []

    def note(event, _, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)
