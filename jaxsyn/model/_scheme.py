"""A receptor as a Markov chain: the one statement of the chemistry."""

import functools
import itertools
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence

import equinox as eqx
import jax
import numpy as np

from ._constants import Range, Scalar
from ._errors import InputError, check_known
from ._graph import MAX_STATES, Graph, graph_of
from ._numbers import is_number
from ._transitions import TRANSMITTER, Transition, parse_transition
from ._units import ANY_FACTOR

BINDING = Range("1/(mM*ms)", 0)
FIRST_ORDER = Range("1/ms", 0)
#: A name that stands only in products. It may be a rate, a concentration or a pure number.
FACTOR = Range(ANY_FACTOR, 0)
_SHARE = Range("", 0)
_CELSIUS, _Q10 = Range("°C", -273.15), Range("", 0, strict=True)
# A loop that runs this many times faster one way draws a warning. It must be well above
# 1.05, since rounding puts the loops of published schemes up to 5% out of balance.
_IMBALANCE = 1.5


@functools.lru_cache(maxsize=256)
def _read(
    texts: tuple[str, ...],
) -> tuple[tuple[Transition, ...], tuple[str, ...], Graph]:
    steps = tuple(step for text in texts for step in parse_transition(text))
    return steps, *graph_of(steps)


class Scheme(eqx.Module):
    """The states of a receptor, and the transitions between them.

    A transition reads "A <-> B: forward, back" or "A -> B: rate". One that binds or
    frees a molecule names the transmitter, T. A rate is a number, a name, or a product
    of those, such as "2 kon" or "kb * antagonist". It is per ms, or per mM and ms where it
    binds. The first state that is named holds no molecule. A step such as "B -> F + gone: 0.2"
    takes a molecule away, as a transporter does. A scheme may have up to 24 states.

    Args:
        transitions: The transitions, one in each string.
        rates: The value of each rate that has a name. These are the pytree's leaves, so
            they can be differentiated and mapped over.
        conductances: For each open state, its conductance as a share of
            `Membrane.channel_conductance`. Only a `Population` may have none.
        source: Where the scheme was published.
        potential: The potential in mV at which the rates hold, if they depend on it. A
            call that uses the scheme at another potential gives a warning.
        magnesium_block: Whether the block by magnesium is among the transitions.
            `Membrane.magnesium` is then not applied on top of it.

    Attributes:
        transitions: The transitions, as they were given.
        rates: The value of each named rate, per ms, or per mM and ms where it binds.
        source: Where the scheme was published, or "".
        potential: The potential in mV at which the rates hold, or None for any.
        magnesium_block: Whether the block by magnesium is among the transitions.

    Examples:
        >>> scheme = js.Scheme(
        ...     transitions=["R + T <-> O: kon, koff", "O <-> D: 1.5, 0.3"],
        ...     rates={"kon": 2.0, "koff": 4.0},
        ...     conductances={"O": 1.0},
        ... )
        >>> scheme.states, scheme.bound
        (('R', 'O', 'D'), (0, 1, 1))
    """

    transitions: tuple[str, ...] = eqx.field(static=True)
    rates: dict[str, Scalar]
    _shares: tuple[float, ...] = eqx.field(static=True)
    source: str = eqx.field(static=True)
    potential: float | None = eqx.field(static=True, default=None)
    magnesium_block: bool = eqx.field(static=True, default=False)

    def __init__(
        self,
        transitions: Sequence[str],
        rates: Mapping[str, Scalar] | None = None,
        conductances: Mapping[str, float] | None = None,
        *,
        source: str = "",
        potential: float | None = None,
        magnesium_block: bool = False,
    ) -> None:
        if not isinstance(source, str):
            raise InputError(f"source must be text, but it is {source!r}")
        if not (
            potential is None or (is_number(potential) and math.isfinite(potential))
        ):
            raise InputError(
                f"potential must be a number in mV, but it is {potential!r}"
            )
        if not isinstance(magnesium_block, bool):
            raise InputError(
                f"magnesium_block must be true or false, but it is {magnesium_block!r}"
            )
        self.transitions = _texts(transitions)
        steps, states, _ = _read(self.transitions)
        self.rates = _checked_rates(steps, _mapping("rates", rates))
        self._shares = _checked_shares(states, _mapping("conductances", conductances))
        self.source, self.magnesium_block = source, magnesium_block
        self.potential = None if potential is None else float(potential)

    def __check_init__(self) -> None:
        _warn_of_imbalance(self)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order in which the transitions name them."""
        return _read(self.transitions)[1]

    @property
    def bound(self) -> tuple[int, ...]:
        """The molecules that each of `states` holds."""
        return graph(self).bound

    @property
    def conductances(self) -> dict[str, float]:
        """The conductance of each open state, as a share of the channel's."""
        pairs = zip(self.states, self._shares, strict=True)
        return {state: share for state, share in pairs if share > 0}

    def replace(self, **changes: object) -> "Scheme":
        """A copy with some rates changed, each by its name.

        Args:
            **changes: The new value of each rate. Any argument of `Scheme` can be
                replaced as a whole too.

        Returns:
            The new scheme.

        Examples:
            >>> js.schemes.NMDA_LESTER_JAHR_1992.replace(koff=0.01).rates["koff"]
            0.01
        """
        fields = {name: getattr(self, name) for name in (*_FIELDS, *CONDITIONS)}
        # A rate may share its name with one of the `CONDITIONS`, and then comes first.
        fields |= {
            n: changes.pop(n) for n in fields if n in changes and n not in self.rates
        }
        for name in changes:
            check_known(name, [*fields["rates"], *fields], "rate")
        fields["rates"] = {**fields["rates"], **changes}
        return Scheme(**fields)

    def at_temperature(
        self,
        celsius: float,
        *,
        measured_at: float,
        q10: float,
        binding_q10: float | None = None,
    ) -> "Scheme":
        """A copy whose rates are scaled to another temperature, the literal ones included.

        A name that stands in a product may be a concentration. It keeps its value, and the
        product gets a number in front instead.

        Args:
            celsius: The new temperature, in °C.
            measured_at: The temperature at which the present rates hold, in °C.
            q10: The factor by which each rate grows for every 10 °C.
            binding_q10: The same for the steps that bind transmitter. By default it is `q10`.

        Returns:
            The new scheme.

        Examples:
            >>> cold = js.Scheme(["R + T <-> O: kon, 4"], {"kon": 2.0}, {"O": 1.0})
            >>> warm = cold.at_temperature(32, measured_at=22, q10=2.5)
            >>> warm.transitions, warm.rates
            (('R + T <-> O: kon, 10',), {'kon': 5.0})
        """
        binding_q10 = q10 if binding_q10 is None else binding_q10
        for name, value, allowed in (
            ("celsius", celsius, _CELSIUS),
            ("measured_at", measured_at, _CELSIUS),
            ("q10", q10, _Q10),
            ("binding_q10", binding_q10, _Q10),
        ):
            if isinstance(value, jax.core.Tracer) or np.ndim(value):
                raise InputError(
                    f"{name} must be one plain number, but it is {value!r}"
                )
            allowed.check(name, value)
        tens = float(celsius - measured_at) / 10
        if abs(tens) * max(abs(math.log10(q10)), abs(math.log10(binding_q10))) > 6:
            raise InputError(
                "the rates would change over a million times; give both temperatures in °C"
            )
        speeds = {FIRST_ORDER: float(q10) ** tens, BINDING: float(binding_q10) ** tens}
        factors = {name for x in steps(self) if len(x.names) > 1 for name in x.names}

        def scaled(step: Transition) -> str:
            if step.names and not factors.intersection(step.names):
                return step.rate_text
            return step._replace(factor=step.factor * speeds[_range(step)]).rate_text

        texts = [
            f"{text.partition(':')[0]}: {', '.join(map(scaled, parse_transition(text)))}"
            for text in self.transitions
        ]
        rates = {
            name: self.rates[name] * (1 if name in factors else speeds[allowed])
            for name, allowed in rate_ranges(self).items()
        }
        return self.replace(transitions=texts, rates=rates)

    def __repr__(self) -> str:
        rates = {name: self.rates[name] for name in rate_ranges(self)}
        lines = "".join(f"        {text!r},\n" for text in self.transitions)
        more = "".join(f"    {name}={x!r},\n" for name, x in options(self).items())
        return (
            f"Scheme(\n    transitions=[\n{lines}    ],\n    rates={rates},\n"
            f"    conductances={self.conductances},\n{more})"
        )


_FIELDS = ("transitions", "rates", "conductances", "source")
CONDITIONS = ("potential", "magnesium_block")


def options(scheme: Scheme) -> dict[str, str | float | bool]:
    """The scheme's keyword arguments that are not at their defaults."""
    values = {name: getattr(scheme, name) for name in ("source", *CONDITIONS)}
    return {name: x for name, x in values.items() if x or isinstance(x, float)}


def names_magnesium(names: Iterable[str]) -> bool:
    """Whether any of these names, of states or of variables, speaks of magnesium."""
    return any(re.search("(?i)mg(?!lu)|magnes", name) for name in names)


def steps(scheme: Scheme) -> tuple[Transition, ...]:
    """Each direction of each transition, in the order of the graph's edges."""
    return _read(scheme.transitions)[0]


def graph(scheme: Scheme) -> Graph:
    return _read(scheme.transitions)[2]


def shares(scheme: Scheme) -> tuple[float, ...]:
    """The conductance of every state, shut ones included."""
    return scheme._shares


def step_rates(scheme: Scheme) -> tuple[Scalar, ...]:
    """The rate of each of `steps`: per mM and ms where it binds, and else per ms."""
    return tuple(
        math.prod((scheme.rates[name] for name in step.names), start=step.factor)
        for step in steps(scheme)
    )


def rate_ranges(scheme: Scheme) -> dict[str, Range]:
    """The unit and the allowed values of each rate that has a name."""
    return _ranges(steps(scheme))


def read_ranges(transitions: object) -> dict[str, Range]:
    """`rate_ranges`, for transitions that are not yet part of a scheme."""
    return _ranges(_read(_texts(transitions))[0])


def is_two_state(scheme: Scheme) -> bool:
    """Whether this is the paper's receptor, R + T <-> O."""
    shape = graph(scheme)
    return (
        shape.bound == (0, 1) and shares(scheme) == (0.0, 1.0) and not shape.consuming
    )


def _texts(transitions: object) -> tuple[str, ...]:
    if not (isinstance(transitions, list | tuple) and transitions):
        raise InputError(
            "transitions must be a list of strings such as 'R + T <-> O: 2, 4', "
            f"but it is {transitions!r}"
        )
    if len(transitions) > MAX_STATES**2:
        raise InputError(
            f"a scheme may have up to {MAX_STATES} states, but this one has "
            f"{len(transitions):,} transitions; merge states that exchange quickly"
        )
    for text in transitions:
        if not isinstance(text, str):
            parse_transition(text)
    return tuple(transitions)


def _mapping(name: str, value: object) -> Mapping:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must map names to numbers, but it is {value!r}")
    return value or {}


def _range(step: Transition) -> Range:
    return BINDING if step.taken > 0 else FIRST_ORDER


def _ranges(steps: Sequence[Transition]) -> dict[str, Range]:
    alone: dict[str, Range] = {}
    for step in (x for x in steps if len(x.names) == 1):
        if alone.setdefault(step.names[0], _range(step)) != _range(step):
            raise InputError(
                f"the rate {step.names[0]} serves a step that binds (per mM and ms) and one "
                "that does not (per ms); give them two names"
            )
    return {name: alone.get(name, FACTOR) for step in steps for name in step.names}


def _checked_rates(steps: Sequence[Transition], rates: Mapping) -> dict[str, Scalar]:
    ranges = _ranges(steps)
    for name, allowed in ranges.items():
        if name == TRANSMITTER and allowed == FACTOR:
            raise InputError(
                f"the transmitter {TRANSMITTER} belongs in the reaction and not in its rate, "
                f"as in 'R + {TRANSMITTER} -> AR: kon'"
            )
        if name in _FIELDS:
            raise InputError(f"a rate cannot be called {name!r}; give it another name")
        if not rates:
            raise InputError(f"the rate {name!r} has no value; give it one in rates")
        check_known(name, map(str, rates), "rate")
        allowed.check(name, rates[name])
    for name in rates:
        if name not in ranges:
            raise InputError(
                f"no transition uses the rate {name!r}; use it, or take it out of rates"
            )
    return {name: rates[name] for name in ranges}


def _checked_shares(states: tuple[str, ...], given: Mapping) -> tuple[float, ...]:
    for state, share in given.items():
        check_known(state, states, "state")
        if isinstance(share, jax.core.Tracer) or np.ndim(share):
            raise InputError(
                f"the conductance of {state} must be one plain number; to vary the "
                "conductance, vary Membrane.channel_conductance"
            )
        _SHARE.check(f"the conductance of {state}", share)
    return tuple(float(given.get(state, 0)) for state in states)


def check_opens(scheme: Scheme) -> None:
    """Refuse a scheme that has no open state, where one is needed."""
    if not scheme.conductances:
        raise InputError(
            "the scheme has no open state; give one a conductance above 0, as in "
            f"conductances={{{scheme.states[-1]!r}: 1.0}}"
        )


def _warn_of_imbalance(scheme: Scheme) -> None:
    values = scheme.rates.values()
    is_plain = not any(isinstance(x, jax.core.Tracer) or np.ndim(x) for x in values)
    if not is_plain or graph(scheme).consuming:  # A transporter does spend energy.
        return
    rates = dict(zip(graph(scheme).edges, map(float, step_rates(scheme)), strict=True))
    for loop in graph(scheme).loops():
        slow, fast = sorted(
            math.prod(rates.get(edge, 0.0) for edge in itertools.pairwise(way))
            for way in (loop, loop[::-1])
        )
        if fast > _IMBALANCE * slow:
            how = f"{fast / slow:.3g} times faster one way" if slow else "one way only"
            warnings.warn(
                f"the loop {' -> '.join(scheme.states[i] for i in loop)} is far from "
                f"detailed balance: it runs {how}. Unless the receptor spends energy, "
                "check its rates",
                stacklevel=4,
            )
