"""The arguments of `jaxsyn simulate` and `jaxsyn validate`."""

import argparse
from pathlib import Path

from ._arguments import Commands, add_command, add_scenario


def add_simulate(commands: Commands) -> None:
    parser = add_command(commands, "simulate", "Simulate random runs of a synapse.")
    add_scenario(parser, until=10, points=501)
    _add_simulation(parser, realisations=100)
    parser.add_argument(
        "--filter",
        choices=("nonlinear", "linear"),
        default="nonlinear",
        help="Choose how open receptors drive the potential. The linear filter keeps "
        "the driving force at its resting value, as the paper does. The default is "
        "%(default)s.",
    )
    parser.add_argument(
        "--events",
        action="store_true",
        help="Also write events.csv, with the time of every reaction in every run.",
    )


def add_validate(commands: Commands) -> None:
    summary = (
        "Test the master equation against simulated runs. The exit status is 1 if they "
        "differ by more than chance explains."
    )
    parser = add_command(commands, "validate", summary)
    add_scenario(parser, until=1, points=101)
    _add_simulation(parser, realisations=6000)
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="TIME",
        help="Test at this time, in ms or with a unit. The flag may be repeated. By "
        "default the tests are at the last time, and at three earlier ones when "
        "receptors are open.",
    )


def _add_simulation(parser: argparse.ArgumentParser, realisations: int) -> None:
    parser.add_argument(
        "--realisations",
        type=int,
        default=realisations,
        metavar="N",
        help="Simulate this many independent runs. The default is %(default)s.",
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        help="Seed the random numbers with this integer. The default is %(default)s.",
    )
    parser.add_argument(
        "--method",
        choices=("particles", "brownian", "gillespie"),
        default="particles",
        help="Choose the simulator. The default is %(default)s.",
    )
    parser.add_argument(
        "--time-step",
        metavar="TIME",
        help="Set the step of --method brownian, in ms or with a unit. The default is "
        "1e-5 ms.",
    )
    geometry = parser.add_argument_group(
        "geometry",
        "Lengths are in um or have a unit, and points are measured from the middle of "
        "the wall. Without these flags the paper's geometry is used, and it is "
        "resized if it does not suit the synapse.",
    )
    geometry.add_argument(
        "--lateral-size",
        metavar="LENGTH",
        help="Set the side of the square wall. The default is 0.15, or the square "
        "root of cleft_area for a scheme.",
    )
    geometry.add_argument(
        "--receptor-radius",
        metavar="LENGTH",
        help="Set the radius of a receptor's disc. The default is 0.0023. For a "
        "scheme whose receptors stand in even rows, the discs by default cover 45%% "
        "of the wall.",
    )
    geometry.add_argument(
        "--release-point",
        nargs=2,
        metavar=("Y", "Z"),
        help="Open the vesicles at this point. The default is the middle of the wall, "
        "0 0.",
    )
    geometry.add_argument(
        "--receptor-positions",
        type=Path,
        metavar="FILE",
        help="Read the receptors' positions from this table, which has y and z in um "
        "on each line. By default they stand in even rows.",
    )
