"""The command line. It imports JAX only for a command, so --help answers at once."""

import argparse
import atexit
import contextlib
import gc
import importlib
import sys
import warnings
from collections.abc import Sequence

from .._version import __version__
from ..model._errors import InputError
from ._arguments import add_paper, add_run
from ._events_arguments import add_events
from ._fit_arguments import add_fit
from ._quantal_arguments import add_quantal
from ._sampling_arguments import add_simulate, add_validate
from ._terminal import show_warning, tolerate_any_encoding

# Importing and tracing make a great many objects that last. At Python's default of 700, the
# search for garbage among them took an eighth of the time of `jaxsyn run S0`.
_OBJECTS_PER_COLLECTION = 100_000


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxsyn", description="The exact noise of a chemical synapse."
    )
    parser.add_argument("--version", action="version", version=f"jaxsyn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (
        add_run,
        add_validate,
        add_simulate,
        add_events,
        add_quantal,
        add_fit,
        add_paper,
    ):
        add(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Args:
        argv: The words after "jaxsyn". Without them the command line is read, and the
            process is taken to exist for this command alone.
    """
    tolerate_any_encoding()
    arguments = _parser().parse_args(argv)
    if argv is None:
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)  # or Python searches every object for cycles at exit
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            with _cache_for(arguments.command):
                command = importlib.import_module(f"._{arguments.command}", __package__)
                return command.main(arguments)
    except InputError as error:
        print(f"jaxsyn {arguments.command}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"jaxsyn {arguments.command}: interrupted", file=sys.stderr)
        return 130


def _cache_for(command: str) -> contextlib.AbstractContextManager:
    if command == "events":  # the one command that needs no JAX
        return contextlib.nullcontext()
    from ._cache import compilation_cache

    return compilation_cache()
