"""The arguments of `jaxsyn events`, which `jaxsyn fit` and `jaxsyn quantal` have too."""

import argparse
from pathlib import Path

from ._arguments import Commands, add_command

_KINDS = "an ABF, ATF, NWB, HEKA, WinWCP or Igor file, a workbook, a text table or a file of arrays"


def add_events(commands: Commands) -> None:
    summary = "Find and measure the synaptic events of a recording, or of many."
    parser = add_command(commands, "events", summary)
    parser.add_argument(
        "recording",
        type=Path,
        nargs="+",
        help=f"Name the recording: {_KINDS}. Several files, or a folder, give one table with a "
        "row for each.",
    )
    add_options(parser)


def add_recording(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that name a recording, read it, and find its events."""
    parser.add_argument("recording", type=Path, help=f"Name the recording: {_KINDS}.")
    add_options(parser)


def add_options(parser: argparse.ArgumentParser, only_evoked: bool = False) -> None:
    """Add the arguments that read a recording and find its events."""
    reading = parser.add_argument_group("reading the file")
    reading.add_argument(
        "--channel",
        type=int,
        default=0,
        metavar="N",
        help="Read this channel, counted from 0. The default is %(default)s.",
    )
    reading.add_argument(
        "--series",
        type=int,
        default=0,
        metavar="N",
        help="Read this series, sheet or array, counted from 0. The default is "
        "%(default)s.",
    )
    reading.add_argument(
        "--unit",
        help="Give the unit of the sweeps if the file does not: A, nA, pA, V or mV.",
    )
    reading.add_argument(
        "--time-unit",
        metavar="UNIT",
        help="Give the unit of the times if the file does not: s, ms or us.",
    )
    reading.add_argument(
        "--sampling-rate",
        metavar="RATE",
        help="Give the sampling rate of a file that has no times, in kHz or with a "
        "unit.",
    )

    reading.add_argument(
        "--sweeps",
        nargs=2,
        type=int,
        metavar=("FIRST", "LAST"),
        help="Take only these sweeps, counted from 0.",
    )
    reading.add_argument(
        "--between",
        nargs=2,
        metavar=("FROM", "TO"),
        help="Take only the sweeps that begin between these times, or that stretch of one long "
        "sweep. The times are in ms or have a unit, as in 3min 8min.",
    )

    finding = parser.add_argument_group("finding events")
    finding.add_argument(
        "--sign",
        type=int,
        choices=(-1, 1),
        help="Use -1 for downward events and 1 for upward ones. By default the more "
        "common kind is taken.",
    )
    finding.add_argument(
        "--threshold",
        default="5",
        metavar="LEVEL",
        help="Count a spontaneous event only if it rises by this many standard deviations of "
        "the noise. The default is %(default)s. With a unit, as in 10pA, it is the least "
        "amplitude of an event, and an evoked response below it is a failure.",
    )
    finding.add_argument(
        "--blank",
        metavar="TIME",
        help="Blank this long after each stimulus, in ms or with a unit. By default the "
        "artefact is blanked.",
    )
    finding.add_argument(
        "--latency",
        nargs=2,
        metavar=("EARLIEST", "LATEST"),
        help="Seek each response's onset between these times after its stimulus.",
    )
    finding.add_argument(
        "--window",
        nargs=2,
        metavar=("BEFORE", "AFTER"),
        help="Keep this much time before and after each onset or stimulus, in ms or "
        "with a unit. The defaults are 1.5 and 6 times the events' decay time.",
    )
    finding.add_argument(
        "--stimuli",
        action="extend",
        nargs="+",
        metavar="TIMES",
        help="Give the times of the stimuli in each sweep, in ms or with a unit, as "
        "in 20,40,60. By default they are found from artefacts, triggers or the "
        "responses.",
    )
    if only_evoked:
        parser.set_defaults(kind="evoked", aligned=False)
        return
    kind = finding.add_mutually_exclusive_group()
    kind.add_argument(
        "--evoked",
        action="store_const",
        const="evoked",
        dest="kind",
        help="Take the responses to stimuli. This is the default where there are "
        "stimuli, unless spontaneous events outnumber them eightfold.",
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
        help="Take each sweep as one event that is aligned already, and do not search "
        "for events.",
    )
