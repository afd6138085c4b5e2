"""The arguments that commands share."""

import argparse
from pathlib import Path
from typing import Any

from ._scheme_arguments import add_scheme


def add_command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    """A command that writes to a folder. `cli/_NAME.py` holds its `main`."""
    parser = commands.add_parser(
        name, help=summary, description=summary, allow_abbrev=False
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(f"jaxsyn-{name}"),
        metavar="DIR",
        help="folder for the results (default: %(default)s)",
    )
    return parser


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="KEY=VALUE",
        help="change a constant, with or without a unit: receptors=300, "
        "'unbinding_rate=8.5e-3 /us', release.times=0,10,20 (may be repeated)",
    )


def add_scenario(parser: argparse.ArgumentParser, until: float, points: int) -> None:
    """The scenario, changes to it, and the times to save."""
    parser.add_argument(
        "scenario",
        help="AMPA, NMDA, GABA_A, S0, S1, S2, S0-fast, or a TOML scenario file",
    )
    add_scheme(parser)
    add_settings(parser)
    parser.add_argument(
        "--until",
        metavar="TIME",
        help=f"last time, in ms or with a unit (default: the scenario's duration, or "
        f"else {until:g} ms, after the last release)",
    )
    parser.add_argument(
        "--points",
        type=int,
        metavar="N",
        help=f"number of evenly spaced times to save (default: {points}; more in trains)",
    )
    parser.set_defaults(default_until=until, default_points=points)


def add_run(commands: Any) -> None:
    parser = add_command(commands, "run", "compute the exact noise of a synapse")
    add_scenario(parser, until=10, points=501)
    parser.add_argument(
        "--tolerance",
        type=float,
        help="the l1 error that is allowed in a distribution (default: 1e-7 for two "
        "states, 1e-5 for more)",
    )
    parser.add_argument(
        "--method",
        choices=("windows", "cumulants"),
        help="how to solve the master equation (default: windows for the distributions "
        "of the paper's model, and cumulants for all else)",
    )
    parser.add_argument(
        "--holding-potential",
        metavar="VOLTAGE",
        help="for the voltage-clamp current, in mV (default: the resting potential)",
    )


def add_paper(commands: Any) -> None:
    summary = "compute the paper's figures and results afresh; resumes if interrupted"
    parser = add_command(commands, "paper", summary)
    parser.add_argument(
        "--realisations",
        type=int,
        default=6000,
        metavar="N",
        help="particle runs for each synapse (default: %(default)s)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="of the runs (default: %(default)s)"
    )
