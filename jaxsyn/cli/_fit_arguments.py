"""The arguments of `jaxsyn fit`."""

from typing import Any

from ._arguments import add_command, add_settings
from ._events_arguments import add_recording
from ._scheme_arguments import add_scheme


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
        help="constants to fit, separated by commas (default: receptors, their rates, "
        "degradation_rate, channel_conductance and, for potentials, leak_conductance). "
        "With neither this flag nor a scheme, schemes of two to four states are tried",
    )
    model.add_argument(
        "--holding-potential",
        metavar="VOLTAGE",
        help="in mV (default: the file's, or else the resting potential)",
    )
    add_scheme(parser)
