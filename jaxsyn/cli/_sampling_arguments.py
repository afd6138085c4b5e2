"""The arguments of `jaxsyn simulate` and `jaxsyn validate`."""

import argparse
from pathlib import Path
from typing import Any

from ._arguments import add_command, add_scenario


def add_simulate(commands: Any) -> None:
    parser = add_command(commands, "simulate", "draw random sweeps of a synapse")
    add_scenario(parser, until=10, points=501)
    _add_simulation(parser, realisations=100)
    parser.add_argument(
        "--filter",
        choices=("nonlinear", "linear"),
        default="nonlinear",
        help="the membrane's filter (default: %(default)s)",
    )
    parser.add_argument(
        "--events", action="store_true", help="also write every event's time"
    )


def add_validate(commands: Any) -> None:
    summary = "test the master equation against particles; exit 1 on a real gap"
    parser = add_command(commands, "validate", summary)
    add_scenario(parser, until=1, points=101)
    _add_simulation(parser, realisations=6000)
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="TIME",
        help="a time to test at (may be repeated; default: the last time, and three "
        "earlier ones at which receptors are open)",
    )


def _add_simulation(parser: argparse.ArgumentParser, realisations: int) -> None:
    parser.add_argument(
        "--realisations",
        type=int,
        default=realisations,
        metavar="N",
        help="number of runs (default: %(default)s)",
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        help="seed of the random numbers (default: %(default)s)",
    )
    parser.add_argument(
        "--method",
        choices=("particles", "brownian", "gillespie"),
        default="particles",
        help="the simulator (default: %(default)s)",
    )
    parser.add_argument(
        "--time-step", metavar="TIME", help="for --method brownian (default: 1e-5 ms)"
    )
    geometry = parser.add_argument_group(
        "geometry",
        "Lengths are in µm or have a unit, and points are measured from the middle of "
        "the wall. Without any of these, the paper's geometry is resized where it "
        "cannot stand for the synapse.",
    )
    geometry.add_argument(
        "--lateral-size",
        metavar="LENGTH",
        help="side of the wall (default: 0.15, or the root of a scheme's cleft_area)",
    )
    geometry.add_argument(
        "--receptor-radius",
        metavar="LENGTH",
        help="radius of a disc (default: 0.0023, or for a scheme in even rows, so that "
        "discs cover 45%% of the wall)",
    )
    geometry.add_argument(
        "--release-point",
        nargs=2,
        metavar=("Y", "Z"),
        help="where vesicles open (default: 0 0)",
    )
    geometry.add_argument(
        "--receptor-positions",
        type=Path,
        metavar="FILE",
        help="a table with y and z in µm for each receptor (default: even rows)",
    )
