"""From a command's arguments to a scenario and its times."""

import argparse

import numpy as np

from ..model._constants import Range
from ..model._errors import check_count
from ..model._scenario import Scenario, read_scenario, with_settings
from ..model._times import MAX_TIMES, as_times
from ..model._units import parse_quantity


def scenario_and_times(arguments: argparse.Namespace) -> tuple[Scenario, np.ndarray]:
    """What the arguments of `add_scenario` ask for."""
    scenario = with_settings(read_scenario(arguments.scenario), arguments.settings)
    releases = scenario.synapse.release.times
    until = releases[-1] + arguments.default_until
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
