"""Sorting rates into constant ones and those in proportion to the concentration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ._errors import LineError, listed, transmitter_option, value_option
from ._receptor import Step
from ._run import Run
from ._transmitter import refuse_verbatim
from ._values import Value, operate

# In mM, from none to that of a vesicle. At the first a rate is its constant, and at the
# second it is what remains without transmitter.
CONCENTRATIONS = (1.0, 0.0, 1e-4, 0.03, 7.0, 200.0)
_ROUNDING = 1e-9

Edge = tuple[str, str]


class Rate(NamedTuple):
    """A step's rate constant: per mM and ms if it binds, and else per ms."""

    constant: float
    binds: bool
    step: Step
    background: float = 0.0  # mM that the file adds to the transmitter in this rate


def sort_rates(
    trials: Sequence[Sequence[Step]], run: Run, transmitter: str
) -> dict[Edge, Rate]:
    """The rate from each state to each other one.

    Args:
        trials: The steps at each of `CONCENTRATIONS`.
        run: The run that gave the first of those.
        transmitter: The variable that held the concentration.
    """
    tables = [_by_edge(steps) for steps in trials]
    rates = {}
    for edge in dict.fromkeys(edge for table in tables for edge in table):
        step = next(table[edge] for table in tables if edge in table)
        numbers = [_number(table[edge]) if edge in table else 0.0 for table in tables]
        constant, idle, background = numbers[0], numbers[1], 0.0
        if _is_linear(numbers, 0.0):
            binds = constant != 0 or transmitter in step.rate.uses
        elif all(math.isclose(n, constant, rel_tol=_ROUNDING) for n in numbers):
            binds = False
        elif constant > idle > 0 and _is_linear(numbers, idle):
            constant, binds, background = (
                constant - idle,
                True,
                idle / (constant - idle),
            )
        elif any(map(math.isfinite, numbers)):
            raise _not_linear(step, run, transmitter)
        if not 0 <= constant < math.inf:
            raise LineError(
                step.line,
                f"{_describe(step)} must be finite and at least 0, but it is "
                f"{constant:g}; check the constants in it",
            )
        rates[edge] = Rate(constant, binds, step, background)
    _check_background([rate for rate in rates.values() if rate.binds and rate.constant])
    return rates


def _is_linear(numbers: list[float], idle: float) -> bool:
    """Whether the rates at `CONCENTRATIONS` lie on a line that is `idle` without any."""
    pairs = zip(numbers, CONCENTRATIONS, strict=True)
    slope = numbers[0] - idle
    return all(math.isclose(n, idle + slope * c, rel_tol=_ROUNDING) for n, c in pairs)


def _check_background(binding: list[Rate]) -> None:
    """Refuse a constant part of a binding rate, unless it is one concentration in all."""
    most = max(binding, key=lambda rate: rate.background, default=None)
    if most and any(r.background < most.background * (1 - 1e-6) for r in binding):
        raise LineError(
            most.step.line,
            f"{_describe(most.step)} has a part that does not grow with the transmitter, "
            "and the other binding steps lack it. A step cannot both bind a molecule and "
            "bind none: give that part a state of its own, or set it to 0 with "
            f"{value_option('NAME')}",
        )


def _by_edge(steps: Sequence[Step]) -> dict[Edge, Step]:
    """Two reactions between the same states add up."""
    table: dict[Edge, Step] = {}
    for step in steps:
        edge = step.source, step.target
        if step.source == step.target:
            continue
        if edge not in table or table[edge].rate == _NO_RATE:
            table[edge] = step
        elif step.rate != _NO_RATE:
            first = table[edge]
            total = operate("+", first.rate, step.rate)
            table[edge] = first._replace(rate=total, text=f"{first.text} + {step.text}")
    return table


_NO_RATE = Value(0.0, multiple=0.0)  # the 0 in ~ A <-> B (k, 0)


def _describe(step: Step) -> str:
    return f"the rate {step.text} from {step.source} to {step.target}"


def _number(step: Step) -> float:
    if step.rate.number is not None:
        return step.rate.number
    refuse_verbatim(step.rate.causes)
    causes = sorted(step.rate.causes)
    clauses = (
        f"{name}, which {reason}" + (f" (line {line})" if line else "")
        for name, reason, line in causes
    )
    names = [cause.name for cause in causes if cause.name.isidentifier()]
    name = next(iter([*step.rate.through, *names]), "NAME")
    raise LineError(
        step.line,
        f"{_describe(step)} depends on {listed(clauses)}. A rate may vary only with the "
        f"transmitter; hold the rest constant, as in {value_option(name)}",
    )


def _not_linear(step: Step, run: Run, transmitter: str) -> LineError:
    origins = [
        f"{name} is set on line {run.assigned[name]}"
        for name in sorted(step.rate.uses - {transmitter})
        if name in run.assigned and transmitter in run.memory.read(name).uses
    ]
    where = f" ({listed(origins)})" if origins else ""
    return LineError(
        step.line,
        f"{_describe(step)} is not linear in the concentration {transmitter}{where}. "
        "Molecules are counted, so a rate must be constant or in proportion to the "
        f"concentration: write one step for each molecule that binds. If {transmitter} "
        f"is not the transmitter, name that with {transmitter_option()}",
    )
