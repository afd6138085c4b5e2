"""From a command's arguments to a scenario and its times."""

import argparse
import os
import re
from pathlib import Path

import numpy as np

from ..model._constants import Range
from ..model._errors import InputError, check_count
from ..model._release import MAX_RELEASES
from ..model._scenario import Scenario, read_scenario, with_receptors, with_settings
from ..model._times import MAX_TIMES, as_times
from ..model._toml import Table
from ..model._units import parse_quantity


def scenario_and_times(arguments: argparse.Namespace) -> tuple[Scenario, np.ndarray]:
    """What the arguments of `add_scenario` ask for."""
    scenario = with_given_scheme(read_scenario(arguments.scenario), arguments)
    scenario = with_settings(scenario, [*_train(arguments), *arguments.settings])
    releases = scenario.synapse.release.times
    until = releases[-1] + (scenario.duration or arguments.default_until)
    if arguments.until is not None:
        until = parse_quantity("--until", arguments.until, "ms")
        Range("ms", 0).check("--until", until)
    points = arguments.points
    if points is None:
        points = (arguments.default_points - 1) * round(len(releases) ** 0.5) + 1
    check_count("--points", points, 2, MAX_TIMES)
    # Rounded, so that a time which is meant to be a release's is not a hair before it.
    grid = [float(f"{t:.13g}") for t in np.linspace(0, until, points)]
    return scenario, as_times(np.unique(grid), "--until")


def _train(arguments: argparse.Namespace) -> list[str]:
    """The setting that --train stands for, if it was given."""
    if arguments.train is None:
        return []
    parts = re.fullmatch(
        r"\s*(\d{1,9})\s*@\s*(\S.*?)\s*(k?Hz|[muµμ]?s)\s*", arguments.train, re.I
    )
    if parts is None:
        raise InputError(
            "--train must be a number of spikes and their rate or interval, such as 20@100Hz "
            f"or 2@50ms, but it is {arguments.train!r}"
        )
    if any(x.partition("=")[0].strip().endswith("times") for x in arguments.settings):
        raise InputError(
            "--train and --set times=... both give the spikes; leave one out"
        )
    count = int(parts[1])
    number = parse_quantity("--train", parts[2], "")
    unit = parts[3]
    check_count("the number of spikes in --train", count, 1, MAX_RELEASES)
    Range(unit, 0, strict=True).check("the rate or interval in --train", number)
    if unit.lower().endswith("hz"):
        interval = (1 if unit.lower() == "khz" else 1000) / number
    else:
        interval = parse_quantity("--train", f"{number!r} {unit.lower()}", "ms")
    return [
        "release.times=[" + ",".join(f"{i * interval:.13g}" for i in range(count)) + "]"
    ]


def with_given_scheme(scenario: Scenario, arguments: argparse.Namespace) -> Scenario:
    """The scenario with the receptors that the arguments of `add_scheme` ask for."""
    options: Table = {
        "transmitter": arguments.transmitter,
        "open_states": _open_states(arguments.open_states),
        "temperature": arguments.temperature,
        "parameters": _numbers("--parameter", arguments.parameters) or None,
    }
    if arguments.scheme is None:
        if any(value is not None for value in options.values()):
            raise InputError(
                "--transmitter, --open-states, --temperature and --parameter say how to "
                "read an NMODL file; name that file with --scheme"
            )
        return scenario
    from ..model._read_scheme import read_scheme  # its parser is slow to import

    scheme = read_scheme(arguments.scheme, **options)
    print()
    return with_receptors(scenario, scheme)


def names_states(scenario: Scenario) -> bool:
    """Whether the user has named the receptor's states, which then get tables of their own."""
    return scenario.synapse.binding_rate is None


def files_read(arguments: argparse.Namespace) -> list[Path]:
    """The files that the scenario, the scheme and any receptors' positions came from."""
    positions = getattr(arguments, "receptor_positions", None)
    names = filter(None, (arguments.scenario, arguments.scheme, positions))
    return [Path(name) for name in names if os.path.isfile(name)]


def _open_states(text: str | None) -> list[str] | dict[str, float] | None:
    """Reads "O1,O2" or "O1=0.5,O2=1"."""
    if text is None:
        return None
    items = [item.strip() for item in text.split(",") if item.strip()]
    return _numbers("--open-states", items) if "=" in text else items


def _numbers(flag: str, items: list[str]) -> dict[str, float]:
    numbers = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"{flag} needs NAME=VALUE, but it is given {item!r}")
        numbers[name] = parse_quantity(f"{flag} {name}", text, "")
    return numbers
