"""From the text of an NMODL file to a scheme, with notes on how it was read."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._errors import InputError, check_known
from .._graph import MAX_STATES
from .._scheme import Scheme, check_opens
from ._conditions import (
    BLOCK_PROBE,
    CONDITIONS,
    condition_notes,
    has_block,
    held_values,
)
from ._conductances import current_notes, find_conductances, output
from ._departures import departures
from ._errors import (
    LineError,
    listed,
    open_states_option,
    transmitter_option,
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


class SchemeReading(NamedTuple):
    """A scheme, and sentences on how it was read.

    Attributes:
        scheme: The scheme.
        notes: What was chosen or assumed.
        departures: Where NEURON would give another result.
    """

    scheme: Scheme
    notes: Sequence[str] = ()
    departures: Sequence[str] = ()


def read_nmodl(text: str, choices: Choices, source: str) -> SchemeReading:
    """Read the scheme in a file."""
    program, budget = read_program(text), Budget()
    _check_names(program, choices)
    fixed = held_values(program, choices.values)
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

    def rates_at(held: dict[str, float]) -> dict[Edge, Rate]:
        runs = [
            Run(program, held | {transmitter: concentration / unit}, budget).settle()
            for concentration in CONCENTRATIONS
        ]
        trials = [find_steps(one, states, ligands) for one in runs]
        return sort_rates(trials, runs[0], transmitter)

    rates = every = rates_at(fixed)
    _check_binding(rates, transmitter, line)
    gained = gains(rates)
    filled = [state for state in states if run.initial.get(state, (0,))[0]]
    rates = reachable(rates, resting_state(gained, [*filled, *states]))
    _check_binding(rates, transmitter, line)
    check_loops(rates, gained)

    notes = [_transmitter_note(program, transmitter)]
    notes += condition_notes(program, rates, choices.values)
    kept = list(dict.fromkeys(itertools.chain(*rates)))
    others = [s for s in itertools.chain(*groups) if s not in kept]
    if others:
        notes.append(
            f"Left out, since the receptor never reaches them: {listed(others)}."
        )
    ordered = [*kept, *(state for state in states if state not in kept)]
    shares = _conductances(run, ordered, choices)
    shares = {state: shares[state] for state in kept if shares.get(state)}
    notes += current_notes(run, ordered, next(iter(shares))) if shares else []
    by_potential = any("v" in rate.step.rate.uses for rate in rates.values())
    lower = rates_at(fixed | {"v": fixed["v"] - BLOCK_PROBE}) if by_potential else every
    if blocked := has_block(every, lower, shares):
        notes.append(
            "The magnesium block is a step of the scheme, so a membrane adds no other."
        )
    names = state_names(kept)
    transitions, values = write_transitions(program, rates, gained, transmitter)
    try:
        scheme = Scheme(
            transitions,
            values,
            {names[state]: share for state, share in shares.items()},
            source=source,
            potential=fixed["v"] if by_potential else None,
            magnesium_block=blocked,
        )
        check_opens(scheme)
    except InputError as error:
        raise LineError(line, str(error)) from None
    return SchemeReading(scheme, notes, departures(run, rates, states))


def _check_names(program: Program, choices: Choices) -> None:
    known = dict.fromkeys([*program.variables, *program.having("POINTER", "READ")])
    if choices.transmitter is not None:
        check_known(choices.transmitter.partition("[")[0], known, "transmitter")
    for name in choices.values:
        check_known(name.partition("[")[0], [*known, *CONDITIONS], "variable")
        if name == choices.transmitter:
            raise InputError(
                f"{name} is the transmitter, so it cannot be given a value"
            )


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
