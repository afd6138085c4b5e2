"""The command line. Nothing here imports JAX, so that --help answers at once."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._version import __version__
from ..model._errors import InputError
from ._arguments import add_paper, add_run
from ._events_arguments import add_events
from ._fit_arguments import add_fit
from ._sampling_arguments import add_simulate, add_validate


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxsyn", description="The exact noise of a chemical synapse."
    )
    parser.add_argument("--version", action="version", version=f"jaxsyn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (add_run, add_validate, add_simulate, add_events, add_fit, add_paper):
        add(commands)
    return parser


def _keep_compiled_programs() -> None:
    """Turn on JAX's cache on disk, unless the user has set it up already."""
    # JAX keeps no program with a host callback, and diffrax's own checks of the times
    # are such. Every time that a command uses has been checked already.
    os.environ.setdefault("EQX_ON_ERROR", "off")
    import jax
    import platformdirs

    if jax.config.values["jax_compilation_cache_dir"] is None:
        folder = platformdirs.user_cache_path("jaxsyn")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # a home that cannot be written costs only time
        jax.config.update("jax_compilation_cache_dir", os.fspath(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """One plain line. The file and the line of code mean nothing to a command's user."""
    from tqdm import tqdm  # it keeps the line clear of a progress bar

    tqdm.write(f"warning: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console has ± and µ
    try:
        if arguments.command != "events":  # the one command that needs no JAX
            _keep_compiled_programs()
        command = importlib.import_module(f"._{arguments.command}", __package__)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return command.main(arguments)
    except InputError as error:
        print(f"jaxsyn {arguments.command}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"jaxsyn {arguments.command}: interrupted", file=sys.stderr)
        return 130
