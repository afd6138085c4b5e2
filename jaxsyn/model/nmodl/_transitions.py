"""From rates between states to the transitions of a `Scheme`."""

import itertools
import math
import re
from collections.abc import Iterable

from .._graph import Graph
from .._transitions import TRANSMITTER
from ._errors import LineError, listed
from ._program import Program
from ._rates import Edge, Rate

# Names that `Scheme.replace` keeps for itself.
_RESERVED = ("transitions", "rates", "conductances", "source")


def gains(rates: dict[Edge, Rate]) -> dict[Edge, int]:
    """The molecules that each step gains. The reverse of a binding step frees one."""
    gained: dict[Edge, int] = {}
    for (source, target), rate in rates.items():
        back = rates.get((target, source))
        frees = back is not None and back.binds
        if rate.binds and frees:
            raise LineError(
                rate.step.line,
                f"both directions between {source} and {target} grow with the "
                "concentration; make the one that frees the molecule constant",
            )
        if rate.constant:
            gained[source, target] = rate.binds - frees
            gained[target, source] = frees - rate.binds
    return gained


def resting_state(gained: dict[Edge, int], preferred: Iterable[str]) -> str:
    """The first of `preferred` among the states that hold the fewest molecules."""
    states = [state for state in preferred if any(state in edge for edge in gained)]
    held = {states[0]: 0}
    for _, ((source, target), gain) in itertools.product(states, gained.items()):
        if source in held:
            held.setdefault(target, held[source] + gain)
    return min((state for state in states if state in held), key=held.__getitem__)


def reachable(rates: dict[Edge, Rate], rest: str) -> dict[Edge, Rate]:
    """The steps that a receptor can take, with one from `rest` first."""
    moving = [edge for edge, rate in rates.items() if rate.constant]
    reached = [rest]
    for state in reached:
        reached += [j for i, j in moving if i == state and j not in reached]
    edges = [edge for edge in moving if edge[0] in reached]
    first = [edge for edge in edges if edge[0] == rest][:1]
    return {edge: rates[edge] for edge in first + edges}


def check_loops(rates: dict[Edge, Rate], gained: dict[Edge, int]) -> None:
    states = list(dict.fromkeys(itertools.chain(*rates)))
    edges = tuple((states.index(i), states.index(j)) for i, j in rates)
    for loop in Graph((0,) * len(states), edges).loops():
        names = [states[index] for index in loop]
        way = list(itertools.pairwise(names))
        if sum(gained[edge] for edge in way):
            lines = {e: (rates.get(e) or rates[e[1], e[0]]).step.line for e in way}
            last = max(
                (e for e in way if not gained[e]), key=lines.__getitem__, default=way[0]
            )
            raise LineError(
                lines[last],
                f"the loop {' -> '.join(names)} loses a molecule: it does not free as "
                f"many as it binds (lines {listed(sorted(set(lines.values())))}). Where "
                "a step binds one, multiply its rate by the concentration; where it "
                "only frees one, write its reverse rate as 0 times the concentration",
            )


def state_names(states: Iterable[str]) -> dict[str, str]:
    """The file's names, except that s[2] becomes s_2 and a state called T becomes T_."""
    states, names = list(states), {}
    for state in states:
        name = re.sub(r"\W", "_", state.removesuffix("]"))
        while name == TRANSMITTER or (name != state and name in states):
            name += "_"
        names[state] = name
    return names


def write_transitions(
    program: Program, rates: dict[Edge, Rate], gained: dict[Edge, int], transmitter: str
) -> tuple[list[str], dict[str, float]]:
    """The transitions as text, and the value of each rate that they name."""
    names = state_names(dict.fromkeys(itertools.chain(*rates)))
    values: dict[str, float] = {}
    terms = {}
    for edge, rate in rates.items():
        name = _parameter(program, rate, rates.values(), transmitter)
        multiple = _multiple(program, rate, name) if name else 1.0
        if not name:
            name = f"k_{names[edge[0]]}_{names[edge[1]]}"
            while name in values or name in program.variables:
                name += "_"
        values.setdefault(name, float(f"{rate.constant / multiple:.15g}"))
        terms[edge] = name if multiple == 1 else f"{multiple:g} {name}"
    transitions = []
    for source, target in rates:
        if forward := terms.pop((source, target), None):
            back, gain = terms.pop((target, source), None), gained[source, target]
            left = names[source] + (f" + {TRANSMITTER}" if gain > 0 else "")
            right = names[target] + (f" + {TRANSMITTER}" if gain < 0 else "")
            transitions.append(
                f"{left} <-> {right}: {forward}, {back}"
                if back
                else f"{left} -> {right}: {forward}"
            )
    return transitions, values


def _parameter(
    program: Program, rate: Rate, rates: Iterable[Rate], transmitter: str
) -> str | None:
    """The variable of the file that best names a rate: kon in `2 * kon * C * q10`."""

    def rank(name: str) -> tuple[bool, bool]:
        declared = program.declaration(name)
        return not re.search(r"\bm?s\b", declared.unit), declared.value is None

    def agrees(name: str, other: Rate) -> bool:
        own, theirs = (r.constant / _multiple(program, r, name) for r in (rate, other))
        return other.binds == rate.binds and math.isclose(own, theirs, rel_tol=1e-12)

    for name in sorted(rate.step.rate.factors, key=rank):
        sharing = (other for other in rates if name in other.step.rate.factors)
        usable = name.isidentifier() and name not in (transmitter, "v", *_RESERVED)
        if usable and all(agrees(name, other) for other in sharing):
            return name
    return None


def _multiple(program: Program, rate: Rate, name: str) -> float:
    """The number that counts binding sites, without one that converts a unit."""
    if program.declaration(name).value is not None:
        for conversion in (1, 1e3, 1e-3, 1e6, 1e-6):
            multiple = rate.step.rate.multiple / conversion
            if 0.1 <= multiple <= 100 and math.isclose(multiple, round(multiple, 3)):
                return round(multiple, 3)
    return 1.0
