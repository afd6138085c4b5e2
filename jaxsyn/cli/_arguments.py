"""The arguments that commands share."""

import argparse
from pathlib import Path
from typing import TypeAlias

from ._scheme_arguments import add_scheme

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_command(commands: Commands, name: str, summary: str) -> argparse.ArgumentParser:
    """Add a command that writes to a folder. `cli/_NAME.py` holds its `main`."""
    parser = commands.add_parser(
        name, help=summary, description=summary, allow_abbrev=False
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(f"jaxsyn-{name}"),
        metavar="DIR",
        help="Write the results to this folder. They replace those of an earlier run, "
        "and your own files are kept. The default is %(default)s.",
    )
    return parser


def add_settings(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="KEY=VALUE",
        help="Change one constant of the scenario, with or without a unit, as in "
        "receptors=300, 'unbinding_rate=8.5e-3 /us' or release.times=0,10,20. The "
        "flag may be repeated.",
    )


def add_scenario(parser: argparse.ArgumentParser, until: float, points: int) -> None:
    """Add the arguments that name a scenario, change it, and choose the times."""
    parser.add_argument(
        "scenario",
        help="Name the synapse: a TOML scenario file, or one of the presets AMPA, "
        "NMDA, GABA_A, CENTRAL, S0, S1, S2 and S0-fast.",
    )
    add_scheme(parser)
    add_settings(parser)
    parser.add_argument(
        "--train",
        metavar="N@RATE",
        help="Release at N evenly spaced spikes from time 0 on, as in 20@100Hz. An interval "
        "may stand for the rate, as in 2@50ms.",
    )
    parser.add_argument(
        "--until",
        metavar="TIME",
        help="Stop at this time, in ms or with a unit. By default the last release is "
        f"followed for the scenario's duration, or for {until:g} ms if it has none.",
    )
    parser.add_argument(
        "--points",
        type=int,
        metavar="N",
        help=f"Save this many evenly spaced times. The default is {points} for one "
        "release, and more for a train.",
    )
    parser.set_defaults(default_until=until, default_points=points)


def add_run(commands: Commands) -> None:
    parser = add_command(commands, "run", "Compute the exact noise of a synapse.")
    add_scenario(parser, until=10, points=501)
    parser.add_argument(
        "--tolerance",
        type=float,
        help="Allow this much error in a distribution, summed over all its "
        "probabilities. The default is 1e-7 for receptors with two states, 1e-5 for "
        "others, and 1e-2 for a train with more than 256 histories.",
    )
    parser.add_argument(
        "--method",
        choices=("windows", "cumulants", "spatial"),
        help="Choose how the master equation is solved. By default, windows give the "
        "distributions of the paper's model, and cumulants give all other results. "
        "A geometry, populations or uptake need the approximate method spatial.",
    )
    parser.add_argument(
        "--holding-potential",
        metavar="VOLTAGE",
        help="Compute the voltage-clamp current at this potential, in mV or with a "
        "unit. The default is the resting potential.",
    )


def add_paper(commands: Commands) -> None:
    summary = (
        "Compute the paper's figures and results afresh. An interrupted run resumes "
        "where it stopped."
    )
    parser = add_command(commands, "paper", summary)
    parser.add_argument(
        "--realisations",
        type=int,
        default=6000,
        metavar="N",
        help="Simulate each synapse with particles this many times. The default is "
        "%(default)s.",
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        help="Seed the random numbers with this integer. The default is %(default)s.",
    )
