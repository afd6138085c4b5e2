"""The arguments of `jaxsyn events`, which `jaxsyn fit` has too."""

import argparse
from pathlib import Path
from typing import Any

from ._arguments import add_command


def add_events(commands: Any) -> None:
    summary = "find and measure the synaptic events of a recording"
    add_recording(add_command(commands, "events", summary))


def add_recording(parser: argparse.ArgumentParser) -> None:
    """A recording, how to read it, and how to find its events."""
    parser.add_argument(
        "recording",
        type=Path,
        help="An ABF, ATF, NWB, HEKA, WinWCP or Igor file, a workbook, a table or an array.",
    )

    reading = parser.add_argument_group("reading the file")
    reading.add_argument(
        "--channel",
        type=int,
        default=0,
        metavar="N",
        help="The channel, counted from 0 (default: 0).",
    )
    reading.add_argument(
        "--series",
        type=int,
        default=0,
        metavar="N",
        help="The series, sheet or array, counted from 0 (default: 0).",
    )
    reading.add_argument(
        "--unit",
        help="The unit of the sweeps, if the file does not say: A, nA, pA, V or mV.",
    )
    reading.add_argument(
        "--time-unit",
        metavar="UNIT",
        help="The unit of the times, if the file does not say: s, ms or us.",
    )
    reading.add_argument(
        "--sampling-rate",
        metavar="RATE",
        help="The rate of a file without times, in kHz or with a unit.",
    )

    finding = parser.add_argument_group("finding events")
    finding.add_argument(
        "--sign",
        type=int,
        choices=(-1, 1),
        help="Use -1 for downward events and 1 for upward (default: the commoner).",
    )
    finding.add_argument(
        "--threshold",
        type=float,
        default=5.0,
        metavar="SD",
        help="The least rise of a spontaneous event, in standard deviations of the "
        "noise (default: %(default)g).",
    )
    finding.add_argument(
        "--window",
        nargs=2,
        metavar=("BEFORE", "AFTER"),
        help="The ms to keep around each onset or stimulus (default: 1.5 and 6 decay "
        "times).",
    )
    finding.add_argument(
        "--stimuli",
        action="extend",
        nargs="+",
        metavar="TIMES",
        help="The times of the stimuli in each sweep, in ms or with a unit, as in "
        "20,40,60 (default: found from artefacts, triggers or the responses).",
    )
    kind = finding.add_mutually_exclusive_group()
    kind.add_argument(
        "--evoked",
        action="store_const",
        const="evoked",
        dest="kind",
        help="Take the responses to stimuli (the default where there are stimuli, "
        "unless spontaneous events outnumber them eightfold).",
    )
    kind.add_argument(
        "--spontaneous",
        action="store_const",
        const="spontaneous",
        dest="kind",
        help="Take the events that no stimulus evoked.",
    )
    kind.add_argument(
        "--aligned",
        action="store_true",
        help="Take each sweep as one aligned event, without looking.",
    )
