"""Which of a file's reactions are the transitions of one receptor."""

from collections.abc import Collection
from typing import NamedTuple

from ._errors import LineError, listed, open_states_option, transmitter_option
from ._machine import Flow
from ._run import Run
from ._transmitter import is_concentration
from ._values import Value, operate


class Step(NamedTuple):
    """One direction of a transition. Its rate includes any reactant's concentration."""

    source: str
    target: str
    rate: Value
    text: str
    line: int


def find_ligands(run: Run, transmitter: str | None) -> set[str]:
    """The species that react with a receptor, as T does in `~ R + T <-> O`."""
    program = run.program
    every = {name for flow in run.flows for name in (*flow.sources, *flow.targets)}
    ligands = {n for n in every if n == transmitter or not program.is_state(n)}
    signs = (
        lambda name: all(name not in law.weights for law in run.laws),
        lambda name: is_concentration(program, name),
    )
    for flow in run.flows:
        pair = [name for name in flow.sources if name not in ligands]
        for sign in signs if len(pair) == 2 else ():
            if len(found := list(filter(sign, pair))) == 1:
                ligands.update(found)
                break
    return ligands


def find_groups(run: Run, ligands: set[str]) -> list[list[str]]:
    """The states that reactions join, group by group, in the order of the file."""
    group_of: dict[str, list[str]] = {}
    for flow in run.flows:
        names = [n for n in (*flow.sources, *flow.targets) if n not in ligands]
        groups = [group_of.setdefault(name, [name]) for name in names]
        for name in names[1:]:
            if (group := group_of[name]) is not groups[0]:
                groups[0] += group
                group_of |= dict.fromkeys(group, groups[0])
    ordered: dict[int, list[str]] = {}
    for name, group in group_of.items():
        ordered.setdefault(id(group), []).append(name)
    return [group for group in ordered.values() if len(group) > 1]


def choose_group(
    groups: list[list[str]], conducting: Collection[str], line: int
) -> list[str]:
    """The receptor is the group with the states that conduct. The rest is presynaptic."""
    if not groups:
        raise LineError(
            line,
            "the KINETIC block has no transition between two states; write one like "
            "~ C <-> O (kon * T, koff), and declare C and O in a STATE block",
        )
    chosen = [group for group in groups if set(group) & set(conducting)] or groups
    if len(chosen) > 1:
        examples = [[s for s in group if s in conducting] or group for group in chosen]
        raise LineError(
            line,
            f"the file has {len(chosen)} separate schemes, with the states "
            f"{listed(f'({listed(states)})' for states in examples)}; choose one by its "
            f"open states, as in {open_states_option(examples[0][-2:])}",
        )
    return chosen[0]


def find_steps(run: Run, states: list[str], ligands: set[str]) -> list[Step]:
    """The transitions among `states`."""
    for state in states:
        if line := run.scaled.get(state.partition("[")[0]):
            raise LineError(
                line,
                f"the receptor's state {state} is given a volume, which scales its "
                "rates; divide the rates by it, and take this statement out",
            )
    own = set(states)
    flows = (flow for flow in run.flows if own & {*flow.sources, *flow.targets})
    return [_step(run, flow, ligands) for flow in flows]


def _step(run: Run, flow: Flow, ligands: set[str]) -> Step:
    ends = []
    for side in (flow.sources, flow.targets):
        states = [name for name in side if name not in ligands]
        if len(states) > 1:
            raise LineError(
                flow.line,
                f"{listed(states)} react with each other, but a receptor changes state "
                "alone or by binding the transmitter; if one of them is the "
                f"transmitter, name it with {transmitter_option(states[-1])}",
            )
        if not states and (named := [n for n in side if run.program.is_state(n)]):
            raise LineError(
                flow.line,
                f"{named[0]} is a state here, but it is taken for the transmitter; name "
                f"the right one with {transmitter_option()}",
            )
        if not states or side[states[0]] != 1:
            raise LineError(
                flow.line,
                "this reaction does not turn one receptor into one other; write one "
                "state on each side, and declare it in the STATE block",
            )
        ends += states
    rate, text = flow.rate, flow.text
    for name, count in flow.sources.items():
        if name in ligands:
            amount = run.memory.read(name).held_by(name)
            power = amount if count == 1 else operate("^", amount, Value(count))
            rate = operate("*", rate, power)
            text += f" * {name}" + (f"^{count:g}" if count != 1 else "")
    return Step(ends[0], ends[1], rate, text, flow.line)
