"""The arguments of `jaxsyn fit`."""

import argparse

from ._arguments import Commands, add_command, add_settings
from ._events_arguments import add_recording
from ._scheme_arguments import add_scheme


def add_fit(commands: Commands) -> None:
    summary = (
        "Fit a synapse's constants to a recording. The exit status is 1 if the fit is "
        "unusable."
    )
    parser = add_command(commands, "fit", summary)
    add_recording(parser)

    model: argparse._ActionsContainer = parser.add_argument_group("the model")
    model.add_argument(
        "--scenario",
        default="S0",
        help="Take the fixed constants, and the starting values of the fitted ones, "
        "from this preset or TOML file. The default is %(default)s.",
    )
    add_settings(model)
    model.add_argument(
        "--free",
        action="append",
        metavar="NAMES",
        help="Fit these constants, whose names are separated by commas. The default "
        "is receptors, their rates, degradation_rate, channel_conductance and, for "
        "potentials, leak_conductance. With neither this flag nor a scheme, schemes "
        "of two to four states are tried.",
    )
    model.add_argument(
        "--holding-potential",
        metavar="VOLTAGE",
        help="Give the potential at which the cell was clamped, in mV or with a unit. "
        "The default is the one in the file, or else the resting potential.",
    )
    add_scheme(parser)
