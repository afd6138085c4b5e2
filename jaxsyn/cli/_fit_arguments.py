"""The arguments of `jaxsyn fit`."""

from typing import Any

from ._arguments import add_command, add_settings
from ._events_arguments import add_recording


def add_fit(commands: Any) -> None:
    parser = add_command(commands, "fit", "fit a synapse's constants to a recording")
    add_recording(parser)

    model: Any = parser.add_argument_group("the model")
    model.add_argument(
        "--scenario",
        default="S0",
        help="a preset or TOML file with the fixed constants and the starts "
        "(default: %(default)s)",
    )
    add_settings(model)
    model.add_argument(
        "--free",
        action="append",
        metavar="NAMES",
        help="constants to fit, separated by commas (default: receptors, the three "
        "rates, channel_conductance and, for potentials, leak_conductance)",
    )
    model.add_argument(
        "--holding-potential",
        metavar="VOLTAGE",
        help="in mV (default: the file's, or else the resting potential)",
    )
