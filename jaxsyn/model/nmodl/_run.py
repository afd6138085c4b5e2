"""Following a file in NEURON's order: INITIAL once, then time steps until nothing changes."""

import functools
from collections.abc import Mapping

from ._expressions import Budget
from ._machine import Machine
from ._memory import Memory
from ._program import Program, Routine
from ._values import VERBATIM, Value, unknown

# A value may take a step or two to reach its readers. One that changes later drifts.
_SETTLING_STEPS = 3


class Run(Machine):
    """A file, followed with some of its variables held at given values.

    Attributes:
        initial: The variables after the INITIAL block.
        initial_solves: The blocks that INITIAL solves.
    """

    def __init__(
        self, program: Program, fixed: Mapping[str, float], budget: Budget
    ) -> None:
        values = {name: Value(number) for name, number in fixed.items()}
        super().__init__(Memory(program, values), budget)
        self.initial: dict[str, Value] = {}
        self.initial_solves: list[str] = []
        self._initialised: set[str] = set()

    def settle(self) -> "Run":
        """Step until the variables repeat. `flows` then holds one step's reactions."""
        self._forget_inputs()
        for block in self.program.blocks("CONSTRUCTOR", "INITIAL"):
            self.enter(block.body, {})
        self.initial = self.memory.shared()
        procedures = [block.name for block in self.program.blocks("PROCEDURE")]
        self.initial_solves = [name for name in self.solved if name not in procedures]
        self._initialised, self.moved, self.steadied = set(self.moved), {}, set()
        steps, before = 0, self.initial
        while True:
            self._receive()
            self._forget_inputs()
            self.step()
            steps, after = steps + 1, self.memory.shared()
            changed = [
                key
                for key, value in after.items()
                if key not in self.memory.fixed
                and not (key in before and value.same_number(before[key]))
            ]
            if steps > 1 and not changed:
                return self
            for key in changed if steps > _SETTLING_STEPS else ():
                if after[key].number is not None:
                    line = self.assigned.get(key, 0)
                    self.memory.fixed[key] = unknown(key, "changes at every step", line)
            before = after

    def starting_value(self, state: str) -> float | None:
        """A STATE as NEURON begins: from INITIAL, its PARAMETER with a 0, or its START."""
        if state in self._initialised:
            return self.initial[state].number
        given = self.program.declaration(f"{state.partition('[')[0]}0").value
        return self.program.declaration(state).start if given is None else given

    def step(self) -> None:
        """One time step: the currents first, and then the blocks that SOLVE names."""
        self.flows, self.solved, self.laws = [], [], []
        self.find_currents()
        done: dict[str, Routine] = {}
        for name in self.solved:  # A solved block may add to the list.
            if name in self.program.named and name not in done:
                done[name] = self.program.named[name]
                self.enter(done[name].body, {})
        unsolved = all(block.kind != "KINETIC" for block in done.values())
        kinds = ("KINETIC", "AFTER") if unsolved else ("AFTER",)
        for block in self.program.blocks(*kinds):
            self.enter(block.body, {})

    def find_currents(self) -> None:
        for block in self.program.blocks("BEFORE", "BREAKPOINT"):
            self.enter(block.body, {})

    def _forget_inputs(self) -> None:
        """Make unknown what NEURON, other mechanisms or C functions set between steps."""
        program = self.program
        reasons = dict.fromkeys(["t", "dt"], "is the time")
        reasons |= dict.fromkeys(program.having("POINTER"), "is a POINTER")
        for name in program.having("READ"):
            reasons[name] = "comes from outside the file"
        for name in filter(program.is_state, program.variables):
            reasons[name] = "is a STATE"
        for verbatim in program.verbatim:
            self.distrust(verbatim, {})
        self._returned = None
        for name, reason in reasons.items():
            line = program.declaration(name).line
            self.memory.overwrite(name, unknown(name, reason, line))

    def _receive(self) -> None:
        """An event may arrive at any time, so what it would change is unknown."""
        for block in self.program.blocks("NET_RECEIVE"):
            event = unknown("an event", "NET_RECEIVE handles", block.line)
            own = dict.fromkeys([*block.arguments, "flag"], event)
            handle = functools.partial(self.enter, block.body, own)
            for key in self.perhaps(event, handle):
                value = self.memory.read(key)
                if value.number is None:
                    line = self.assigned.get(key, block.line)
                    source = unknown(key, "is set by NET_RECEIVE", line)
                    code = {cause for cause in value.causes if cause.name == VERBATIM}
                    self.memory.write(key, source._replace(causes=source.causes | code))
