"""The arguments of `jaxsyn fit`."""

from pathlib import Path
from typing import Any

from ._arguments import add_command, add_settings


def add_fit(commands: Any) -> None:
    parser = add_command(commands, "fit", "fit a synapse's constants to a recording")
    parser.add_argument(
        "recording", type=Path, help="an ABF or ATF file, or a table of sweeps"
    )

    reading = parser.add_argument_group("reading the file")
    reading.add_argument(
        "--channel",
        type=int,
        default=0,
        metavar="N",
        help="counted from 0 (default: 0)",
    )
    reading.add_argument(
        "--unit", help="of the sweeps, if the file does not say: A, nA, pA, V or mV"
    )
    reading.add_argument(
        "--time-unit",
        metavar="UNIT",
        help="of a table's times, if it does not say: s, ms or us",
    )
    reading.add_argument(
        "--sampling-rate",
        metavar="RATE",
        help="for a table without times, in kHz or with a unit",
    )

    finding = parser.add_argument_group("finding events")
    finding.add_argument(
        "--sign",
        type=int,
        choices=(-1, 1),
        help="-1 for downward events, 1 for upward (default: the commoner kind)",
    )
    finding.add_argument(
        "--threshold",
        type=float,
        default=5.0,
        metavar="SD",
        help="least rise, in standard deviations of the noise (default: %(default)g)",
    )
    finding.add_argument(
        "--window",
        nargs=2,
        metavar=("BEFORE", "AFTER"),
        help="ms to keep around each onset (default: 1.5 and 6 decay times)",
    )
    finding.add_argument(
        "--aligned",
        action="store_true",
        help="take each sweep as one aligned event, without looking",
    )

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
