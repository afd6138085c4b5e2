"""From the text of an NMODL file to a scheme, with notes on how it was read."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from .._errors import InputError, check_known
from .._graph import MAX_STATES
from .._scheme import Scheme
from ._conductances import find_conductances, output
from ._errors import (
    LineError,
    listed,
    open_states_option,
    transmitter_option,
    value_option,
)
from ._expressions import Budget
from ._program import Program, read_program
from ._rates import CONCENTRATIONS, Edge, Rate, sort_rates
from ._receptor import choose_group, find_groups, find_ligands, find_steps
from ._run import Run
from ._transitions import (
    check_loops,
    gains,
    reachable,
    resting_state,
    state_names,
    write_transitions,
)
from ._transmitter import find_transmitter, millimolar


class _Condition(NamedTuple):
    """A variable that NEURON sets. The stand-in serves until a rate turns out to need it."""

    meaning: str
    unit: str
    stand_in: float


_CONDITIONS = {
    "celsius": _Condition("temperature", "°C", 22.0),
    "v": _Condition("membrane potential", "mV", -61.7),
}


class Choices(NamedTuple):
    """What the user has settled.

    Attributes:
        transmitter: The variable that holds the concentration.
        open_states: The conductance of each open state, or None to take the file's.
        values: Variables to hold at a value.
    """

    transmitter: str | None
    open_states: Mapping[str, float | None]
    values: Mapping[str, float]


def read_nmodl(text: str, choices: Choices, source: str) -> tuple[Scheme, list[str]]:
    """The scheme in a file, and sentences that say what was chosen or left out."""
    program, budget = read_program(text), Budget()
    _check_names(program, choices)
    fixed = _held_values(program, choices.values)
    run = Run(program, fixed, budget).settle()
    line = program.blocks("KINETIC")[0].line

    ligands = find_ligands(run, choices.transmitter)
    groups = find_groups(run, ligands)
    for state in choices.open_states if groups else ():
        check_known(state, itertools.chain(*groups), "open state")
    states = choose_group(groups, choices.open_states or output(run).uses, line)
    steps = find_steps(run, states, ligands)
    if len(states) > MAX_STATES:
        raise LineError(
            line,
            f"a scheme may have up to {MAX_STATES} states, but this one has "
            f"{len(states)}; merge states that exchange quickly, or drop rare ones",
        )
    transmitter = choices.transmitter or find_transmitter(
        run, [step.rate for step in steps], [*states, *fixed], line
    )

    unit = millimolar(program, transmitter)
    runs = [
        Run(program, fixed | {transmitter: concentration / unit}, budget).settle()
        for concentration in CONCENTRATIONS
    ]
    trials = [find_steps(one, states, ligands) for one in runs]
    rates = sort_rates(trials, runs[0], transmitter)
    _check_binding(rates, transmitter, line)
    gained = gains(rates)
    filled = [state for state in states if run.initial.get(state, (0,))[0]]
    rates = reachable(rates, resting_state(gained, [*filled, *states]))
    _check_binding(rates, transmitter, line)
    check_loops(rates, gained)

    notes = [_transmitter_note(program, transmitter)]
    notes += _condition_notes(program, rates, choices.values)
    kept = list(dict.fromkeys(itertools.chain(*rates)))
    others = [s for s in itertools.chain(*groups) if s not in kept]
    if others:
        notes.append(
            f"Left out, since the receptor never reaches them: {listed(others)}."
        )
    shares = _conductances(run, [*kept, *(s for s in states if s not in kept)], choices)
    names = state_names(kept)
    conductances = {names[state]: shares[state] for state in kept if state in shares}
    transitions, values = write_transitions(program, rates, gained, transmitter)
    try:
        return Scheme(transitions, values, conductances, source=source), notes
    except InputError as error:
        raise LineError(line, str(error)) from None


def _check_names(program: Program, choices: Choices) -> None:
    known = dict.fromkeys([*program.variables, *program.having("POINTER", "READ")])
    if choices.transmitter is not None:
        check_known(choices.transmitter.partition("[")[0], known, "transmitter")
    for name in choices.values:
        check_known(name.partition("[")[0], [*known, *_CONDITIONS], "variable")
        if name == choices.transmitter:
            raise InputError(
                f"{name} is the transmitter, so it cannot be given a value"
            )


def _held_values(program: Program, given: Mapping[str, float]) -> dict[str, float]:
    held = {}
    for name, condition in _CONDITIONS.items():
        declared = program.declaration(name).value
        held[name] = condition.stand_in if declared is None else declared
    return held | dict(given)


def _check_binding(rates: dict[Edge, Rate], transmitter: str, line: int) -> None:
    if not any(rate.binds and rate.constant for rate in rates.values()):
        raise LineError(
            line,
            f"no rate of a receptor at rest grows with {transmitter}; check that the "
            "binding rates are above 0, or name another transmitter with "
            f"{transmitter_option()}",
        )


def _transmitter_note(program: Program, name: str) -> str:
    if millimolar(program, name) == 1:
        return f"The transmitter T is the file's {name}, in mM."
    declared = program.declaration(name)
    return (
        f"The transmitter T is the file's {name}. Line {declared.line} declares it in "
        f"{declared.unit}, so the binding rates were converted to mM: check that label."
    )


def _condition_notes(
    program: Program, rates: dict[Edge, Rate], given: Mapping[str, float]
) -> list[str]:
    """What the rates assume. A temperature or potential that they lack is an error."""
    notes, missing = [], {}
    for name, (meaning, unit, _) in _CONDITIONS.items():
        lines = [
            rate.step.line for rate in rates.values() if name in rate.step.rate.uses
        ]
        declared = program.declaration(name)
        if not lines:
            notes += [f"The rates do not depend on the {meaning}."] * (name in given)
        elif name in given:
            notes.append(f"The {meaning} is {given[name]:g} {unit}.")
        elif declared.value is not None:
            notes.append(
                f"The {meaning} is {declared.value:g} {unit}, from line {declared.line}. "
                f"NEURON ignores that value; choose another with {value_option(name)}."
            )
        else:
            missing[name] = min(lines)
    if missing:
        needs = listed(f"the {_CONDITIONS[name].meaning} ({name})" for name in missing)
        raise LineError(
            min(missing.values()),
            f"the rates depend on {needs}, which the file does not set; give "
            f"{listed(map(value_option, missing))}, or the value that you need",
        )
    held = [f"{name} = {given[name]:g}" for name in given if name not in _CONDITIONS]
    return notes + [f"Held constant: {listed(held)}."] * bool(held)


def _conductances(run: Run, states: list[str], choices: Choices) -> dict[str, float]:
    chosen = choices.open_states
    if chosen and None not in chosen.values():
        return {state: share or 0.0 for state, share in chosen.items()}
    found = find_conductances(run, states)
    if chosen:
        if not found.keys() >= chosen.keys():
            return dict.fromkeys(chosen, 1.0)
        largest = max(found[state] for state in chosen)
        return {state: found[state] / largest for state in chosen}
    if not found:
        used = [state for state in states if state in output(run).uses]
        guess = used or [s for s in states if s[0] in "Oo"] or states[-1:]
        raise LineError(
            run.program.blocks("BREAKPOINT", "KINETIC")[0].line,
            "the open states are unclear, since the file has no current that is a fixed "
            f"sum over some of {listed(states)}; name them, as in "
            f"{open_states_option(guess)}",
        )
    return found
