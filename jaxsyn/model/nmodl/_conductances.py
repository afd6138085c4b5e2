"""Which states conduct, and how well, judged by the current that the file computes."""

import functools
import math
import random
from collections.abc import Callable

from ._program import Program
from ._run import Run
from ._values import Value, combined

# Two potentials in mV that are nobody's reversal potential.
_POTENTIALS = (-61.7, -23.3)
_ROUNDING = 1e-7


def output(run: Run) -> Value:
    """The sum of the file's currents. Without any, its conductance serves."""
    values = [run.memory.read(name) for name in _output_names(run.program)]
    total = combined(values, lambda *numbers: sum(numbers))
    return total._replace(factors=tuple(n for value in values for n in value.factors))


def find_conductances(run: Run, states: list[str]) -> dict[str, float]:
    """Each open state's conductance as a share of the largest, or none if it is unclear.

    The shares must be the same at two potentials, and with two sets of values for all
    that is unknown, such as a synaptic weight. The first of `states` is taken to be shut.
    """
    first, second = (_shares(run, states, potential) for potential in _POTENTIALS)
    if not (first and second and all(map(_close, first, second))):
        return {}
    pairs = zip(states, first, strict=True)
    return {state: float(f"{share:.9g}") for state, share in pairs if share > _ROUNDING}


def _output_names(program: Program) -> list[str]:
    written = program.having("WRITE")
    currents = program.having("NONSPECIFIC_CURRENT", "ELECTRODE_CURRENT")
    currents += [name for name in written if name.startswith("i")]
    plain: list[str] = [name for name in ("g", "i") if name in program.variables]
    return currents or plain[:1] or written


def current_notes(run: Run, states: list[str], opened: str) -> list[str]:
    """Say what the current holds besides a constant conductance of the open states."""
    current = _current(run, states, random.Random(0))
    only_open = [float(state == opened) for state in states]
    at_rest = [float(state == states[0]) for state in states]
    low, high = _POTENTIALS
    points = [current(only_open, v) for v in (low, (low + high) / 2, high)]
    size, notes = max(map(abs, points)), []
    if abs(points[0] - 2 * points[1] + points[2]) > _ROUNDING * size:
        notes.append(
            "The current has a factor that depends on the potential, as a magnesium "
            "block does. That is left out; Membrane.magnesium gives such a block."
        )
    if abs(current(at_rest, low)) > _ROUNDING * size and opened != states[0]:
        notes.append(
            f"The file has a current even with every receptor in {states[0]}. That is "
            "left out, and conductances count from there."
        )
    return notes


def _current(
    run: Run, states: list[str], generator: random.Random
) -> Callable[..., float]:
    """The current as a function of the states and the potential, with guesses for the rest."""
    settled = output(run)
    # A factor such as gmax is often 0 or missing, until the user's script sets it.
    guesses = {
        key: Value(generator.uniform(0.5, 1.5))
        for key in sorted({*run.memory.shared(), *run.program.variables, *settled.uses})
        if (number := run.memory.read(key).number) is None
        or (number == 0 and key in settled.factors)
    }
    fixed = run.memory.fixed.items()
    given = {key: value.number for key, value in fixed if value.number is not None}

    def current(occupancies: list[float], potential: float) -> float:
        held = dict(zip(states, occupancies, strict=True)) | {"v": potential}
        trial = Run(run.program, given | held, run.budget)
        trial.memory.cells.update(run.memory.shared() | guesses)
        trial.step()
        trial.find_currents()  # The current may read what the KINETIC block sets.
        number = output(trial).number
        return math.nan if number is None else number

    return current


def _shares(run: Run, states: list[str], potential: float) -> list[float]:
    generator, settled = random.Random(potential), output(run)
    current = functools.partial(_current(run, states, generator), potential=potential)
    empty = current([0.0] * len(states))
    alone = [
        current([float(s == state) for s in states]) if state in settled.uses else empty
        for state in states
    ]
    weights = [generator.random() for _ in states]
    mixture = [weight / sum(weights) for weight in weights]
    largest = max((value - alone[0] for value in alone), key=abs)
    if not (largest and all(map(math.isfinite, alone))):
        return []
    shares = [(value - alone[0]) / largest for value in alone]
    expected = sum(part * share for part, share in zip(mixture, shares, strict=True))
    linear = _close((current(mixture) - alone[0]) / largest, expected)
    return shares if linear and min(shares) > -_ROUNDING else []


def _close(one: float, other: float) -> bool:
    return abs(one - other) < _ROUNDING
