"""The arguments that choose a receptor scheme."""

import argparse


def add_scheme(parser: argparse.ArgumentParser) -> None:
    """`--scheme`, and the flags that settle what an NMODL file leaves open."""
    group = parser.add_argument_group("receptor scheme")
    group.add_argument(
        "--scheme",
        metavar="NAME|FILE",
        help="use these receptors: a published scheme such as AMPA_JONAS_1993, a NEURON "
        ".mod file, or a TOML file. --set is applied afterwards",
    )
    group.add_argument(
        "--transmitter",
        metavar="NAME",
        help="the variable of the .mod file that holds the concentration of transmitter",
    )
    group.add_argument(
        "--open-states",
        metavar="STATES",
        help="the states of the .mod file that conduct: O1,O2, or O1=0.5,O2=1 to give "
        "each its share of the channel's conductance",
    )
    group.add_argument(
        "--temperature",
        type=float,
        metavar="CELSIUS",
        help="the temperature at which to take the rates of the .mod file",
    )
    group.add_argument(
        "--parameter",
        action="append",
        default=[],
        dest="parameters",
        metavar="NAME=VALUE",
        help="hold a variable of the .mod file at a value, in the file's own unit: "
        "v=-65, mg=0 (may be repeated)",
    )
