"""What NEURON would do with a file, and a `Scheme` does not.

Each finding is a sentence for the printout, which says what is left out or changed.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ._conductances import output
from ._errors import listed
from ._machine import table_tag
from ._memory import UNSET
from ._rates import Edge, Rate
from ._run import Run

# Starts that are closer than this in l1 count as the same. No recording could tell them apart.
_SAME_START = 1e-4
# The equilibrium is the state after this many times the shortest time constant.
_LONG = 1e11


def departures(run: Run, rates: dict[Edge, Rate], group: list[str]) -> list[str]:
    """Where the receptor will differ from NEURON's.

    Args:
        run: The file, followed with the transmitter unknown.
        rates: The steps that the receptor can take, with one from its resting state first.
        group: All states that reactions join to the receptor, even at a rate of 0.
    """
    states = list(dict.fromkeys(itertools.chain(*rates)))
    return [
        *_solving(run),
        *_conservation(run, states, group),
        *_start(run, rates, states),
        *_other_changes(run, states),
        *_tables(run, rates),
        *_background(rates),
        *_moving_factors(run, group),
    ]


def _solving(run: Run) -> Iterator[str]:
    kinetic = [block.name for block in run.program.blocks("KINETIC")]
    solved = [name for name in run.solved if name in kinetic]
    if not solved:
        yield "BREAKPOINT solves no KINETIC block, so in NEURON the receptor never moves."
    for name in dict.fromkeys(solved):
        if solved.count(name) > 1:
            yield (
                f"BREAKPOINT solves {name} {solved.count(name)} times in each step, so in "
                "NEURON it runs that much faster. Here it runs once."
            )
        if name in run.steadied:
            yield (
                f"BREAKPOINT solves {name} for its STEADYSTATE, so in NEURON the receptor "
                "follows the transmitter at once. Here it moves at its rates."
            )


def _conservation(run: Run, states: list[str], group: list[str]) -> Iterator[str]:
    for law in run.laws:
        weights = {law.weights.get(state, 0) for state in states}
        if weights == {0}:
            continue
        missing = [state for state in states if state not in law.weights]
        strangers = [name for name in law.weights if name not in group]
        if len(weights) > 1 or strangers:
            fault = (
                f"leaves out {listed(missing)}"
                if missing
                else "is not the plain sum of the receptor's states"
            )
            yield (
                f"CONSERVE on line {law.line} {fault}. NEURON replaces the equation of "
                f"{[*law.weights][-1]} by it, which changes the number of receptors. "
                "Here it is ignored, and every reaction holds."
            )


def _start(run: Run, rates: dict[Edge, Rate], states: list[str]) -> Iterator[str]:
    here = "Here the receptors start at their equilibrium without transmitter"
    if run.initial_solves:
        kinetic = {block.name for block in run.program.blocks("KINETIC")}
        if others := [name for name in run.initial_solves if name not in kinetic]:
            yield f"INITIAL solves {listed(others)}, which is not followed. {here}."
        return
    given = _initial_shares(run, states)
    if given is None:
        yield f"INITIAL gives the states values that the file does not settle. {here}."
        return
    rest = _equilibrium(rates, states)
    if abs(given - rest).sum() > _SAME_START:
        yield (
            f"INITIAL starts the receptors with {_shares(states, given)}. {here}, with "
            f"{_shares(states, rest)}."
        )


def _initial_shares(run: Run, states: list[str]) -> np.ndarray | None:
    """The share of each state as NEURON begins, or None if that is not known."""
    amounts = {state: run.starting_value(state) for state in states}
    for law in run.laws:
        # NEURON gives whatever is missing from the total to the last state in CONSERVE.
        *others, last = law.weights
        if last in amounts and law.total is not None:
            held = (amounts.get(name) or 0.0 for name in others)
            amounts[last] = law.total / law.weights[last] - sum(held)
    numbers = np.array(list(amounts.values()), float)
    if not np.isfinite(numbers).all():
        return None
    return numbers / (numbers.sum() or 1)


def _equilibrium(rates: dict[Edge, Rate], states: list[str]) -> np.ndarray:
    """Where a receptor ends without transmitter, if it starts in the first state."""
    generator = np.zeros((len(states),) * 2)
    for (source, target), rate in rates.items():
        if not rate.binds:
            i, j = states.index(source), states.index(target)
            generator[i, [i, j]] += -rate.constant, rate.constant
    identity, scale = np.eye(len(states)), abs(generator).max() or 1
    shares = np.linalg.solve((identity - _LONG / scale * generator).T, identity[0])
    return shares / shares.sum()


def _shares(states: list[str], shares: np.ndarray) -> str:
    pairs = zip(states, shares, strict=True)
    parts = [f"{100 * x:.4g}% in {state}" for state, x in pairs if x > _SAME_START / 10]
    return listed(parts) or "no state filled"


def _other_changes(run: Run, states: list[str]) -> Iterator[str]:
    names = {*states, *(state.partition("[")[0] for state in states)}
    changed = {line: state for state, line in run.moved.items() if state in names}
    for line, state in sorted(changed.items()):
        yield (
            f"Line {line} changes the state {state} outside the reactions. That is left "
            "out."
        )


def _tables(run: Run, rates: dict[Edge, Rate]) -> Iterator[str]:
    for block in run.program.named.values():
        if any(table_tag(block) in rate.step.rate.uses for rate in rates.values()):
            yield (
                f"The TABLE in {block.name} (line {block.line}) is ignored, as with "
                "usetable = 0. NEURON interpolates in it, and holds the argument at the "
                "ends of its range, so its rates may differ."
            )


def _background(rates: dict[Edge, Rate]) -> Iterator[str]:
    if level := max(rate.background for rate in rates.values()):
        yield (
            f"The binding rates hold a background of {level:.6g} mM of transmitter. That "
            "is left out."
        )


def _moving_factors(run: Run, group: list[str]) -> Iterator[str]:
    """Name what else moves the current: other states, events, the time, C code."""
    own = {name.partition("[")[0] for name in group}
    # A reversal potential that an ion supplies is the membrane's matter.
    own.update(name for name in run.program.having("READ") if name.startswith("e"))
    causes = {
        cause.name: cause.reason
        for cause in sorted(output(run).causes)
        if cause.reason != UNSET and cause.name not in own
    }
    if causes:
        clauses = (f"{name}, which {reason}" for name, reason in causes.items())
        yield (
            f"The current also depends on {listed(clauses)}. That is left out: each open "
            "state has a constant conductance."
        )
