"""The arguments that choose a receptor scheme."""

import argparse


def add_scheme(parser: argparse.ArgumentParser) -> None:
    """Add `--scheme`, and the flags that settle what an NMODL file leaves open."""
    group = parser.add_argument_group("receptor scheme")
    group.add_argument(
        "--scheme",
        metavar="NAME|FILE",
        help="Use these receptors: a published scheme such as AMPA_JONAS_1993, a "
        "NEURON .mod file, or a TOML file. Any --set is applied afterwards.",
    )
    group.add_argument(
        "--transmitter",
        metavar="NAME",
        help="Name the variable of the .mod file that holds the concentration of "
        "transmitter.",
    )
    group.add_argument(
        "--open-states",
        metavar="STATES",
        help="Name the states of the .mod file that conduct, as in O1,O2. Write "
        "O1=0.5,O2=1 to give each its share of the channel's conductance.",
    )
    group.add_argument(
        "--temperature",
        type=float,
        metavar="CELSIUS",
        help="Take the rates of the .mod file at this temperature, in degrees Celsius.",
    )
    group.add_argument(
        "--parameter",
        action="append",
        default=[],
        dest="parameters",
        metavar="NAME=VALUE",
        help="Hold a variable of the .mod file at a value in the file's own unit, as "
        "in v=-65 or mg=0. The flag may be repeated.",
    )
