"""The arguments of `jaxsyn quantal`."""

import argparse
from pathlib import Path

from ._arguments import add_command
from ._events_arguments import add_options


def add_quantal(commands: "argparse._SubParsersAction") -> None:
    summary = (
        "Fit the number of release sites, their probability of release and the quantal size to "
        "evoked responses. The exit status is 1 if no fit is usable."
    )
    parser = add_command(commands, "quantal", summary)
    parser.add_argument(
        "recording",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="Name recordings of evoked responses, tables of amplitudes, or a folder of them. "
        "Each file is a cell, unless a column names its cells.",
    )
    model = parser.add_argument_group("the fit")
    model.add_argument(
        "--together",
        action="store_true",
        help="Take the files for protocols of the same cell, and fit them together.",
    )
    model.add_argument(
        "--conditions",
        nargs="+",
        metavar="NAME",
        help="Name the condition of each file, such as its level of calcium. The files are "
        "fitted together, with a probability and a facilitation for each condition.",
    )
    model.add_argument(
        "--max-sites",
        type=int,
        default=200,
        metavar="N",
        help="Try up to this many sites, at most 500. The default is %(default)s.",
    )
    tables = parser.add_argument_group(
        "tables of amplitudes",
        "--stimuli, --unit, --time-unit and --series apply to them too.",
    )
    tables.add_argument(
        "--column",
        action="append",
        default=[],
        dest="columns",
        metavar="ROLE=HEADER",
        help="Say which column holds the amplitude, time, interval, frequency, stimulus, sweep, "
        "noise, cell, protocol or condition, as in cell=Neuron. The flag may be repeated.",
    )
    tables.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="HEADER=VALUE",
        help="Take only the rows with this value in this column. The flag may be repeated.",
    )
    add_options(parser, only_evoked=True)
