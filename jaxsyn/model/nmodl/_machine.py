"""Following statements on paper: what they assign, and which reactions they state."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from ._errors import LineError
from ._expressions import Budget, Evaluator, Scope
from ._memory import Memory
from ._program import Routine
from ._syntax import Node
from ._values import VERBATIM, Value, combined, either, operate, unknown
from ._verbatim import RAW, effects

_MAX_REACTIONS = 1000  # 24 states that all lead to each other have 276


class Flow(NamedTuple):
    """One direction of a reaction. Each side maps its species to how many take part."""

    sources: dict[str, float]
    targets: dict[str, float]
    rate: Value
    text: str
    line: int


class Law(NamedTuple):
    """A CONSERVE statement: the sum of its species, with their weights, is the total."""

    weights: dict[str, float]
    total: float | None
    line: int


def table_tag(block: Routine) -> str:
    """A name among the `uses` of all that a block with a TABLE computes."""
    return f"TABLE of {block.name}"


class Machine(Evaluator):
    """Follows the statements of a file.

    Attributes:
        flows: The reactions that it has met.
        solved: The blocks that SOLVE statements have named.
        steadied: Those of them that are solved for their STEADYSTATE.
        laws: The CONSERVE statements that it has met.
        scaled: The line of the COMPARTMENT statement of each species that has one.
        assigned: The line that last assigned each variable.
        moved: The same for each STATE, counting differential equations too.
    """

    def __init__(self, memory: Memory, budget: Budget) -> None:
        super().__init__(memory, budget)
        self.flows: list[Flow] = []
        self.solved: list[str] = []
        self.steadied: set[str] = set()
        self.laws: list[Law] = []
        self.scaled: dict[str, int] = {}
        self.assigned: dict[str, int] = {}
        self.moved: dict[str, int] = {}
        # The conditions around the present statement.
        self._conditions: list[Value] = []
        # C code that may have returned from the present block, before this statement.
        self._returned: Value | None = None

    def call(self, name: str, arguments: list[Value]) -> Value:
        block = self.program.named[name]
        result = unknown(f"{name}()", "returns no value", block.line)
        own = {name: result} | dict(zip(block.arguments, arguments, strict=True))
        tabled = any(statement.data == "table" for statement in block.body.children)
        self._conditions.append(Value(1.0, uses=frozenset([table_tag(block)] * tabled)))
        scope = self.enter(block.body, own)
        self._conditions.pop()
        return self.memory.read(scope[name])

    def enter(self, body: Node, own: dict[str, Value]) -> Scope:
        """Follow a whole block, whose arguments are `own`."""
        scope: Scope = {}
        for name, value in own.items():
            self._declare(name, value, scope)
        returned = self._returned
        self.follow(body, scope)
        self._returned = returned
        return scope

    def perhaps(
        self, condition: Value, way: Callable, other: Callable = lambda: None
    ) -> list[str]:
        """Follow `way` and `other`, of which an unknown condition chooses one."""
        self._conditions.append(condition)
        written = self.memory.fork(condition, way, other)
        self._conditions.pop()
        return written

    def follow(self, node: Node, scope: Scope) -> None:
        with self.budget.inside(node):
            match node.data, node.children:
                case "body", statements:
                    inner = dict(scope)
                    for statement in statements:
                        self.follow(statement, inner)
                case "assignment", [variable, expression]:
                    self.assign(variable, self.evaluate(expression, scope), scope)
                case "call", _:
                    self.evaluate(node, scope)
                case "branch", _:
                    self._branch(node, scope)
                case "loop", _:
                    self._loop(node, dict(scope))
                case "repeat", [condition, body]:
                    self._while(lambda: self.evaluate(condition, scope), body, scope)
                case "connections", [_, body]:
                    more = unknown("FOR_NETCONS", "counts inputs", node.meta.line)
                    self._while(lambda: more, body, scope)
                case "local", names:
                    for name, *_ in (own.children for own in names):
                        unset = unknown(str(name), "is never set", node.meta.line)
                        self._declare(name, unset, scope)
                case "verbatim", _:
                    self.distrust(node, scope)
                case "solve", [name, *how]:
                    self.solved.append(str(name))
                    if how and getattr(how[0], "data", None) == "steady":
                        self.steadied.add(str(name))
                case "derivative", [name, *_]:
                    self.moved[name.rstrip("'")] = node.meta.line
                case "reaction" | "flux", _:
                    self._react(node, scope)
                case "conserve", [side, total] if side.children:
                    number = self.evaluate(total, scope).number
                    weights = self._species(side, scope)
                    self.laws.append(Law(weights, number, node.meta.line))
                case "compartment", [*_, members]:
                    self.scaled |= dict.fromkeys(members.children, node.meta.line)

    def distrust(self, verbatim: Node, scope: Scope) -> None:
        """Make unknown whatever a piece of C code might set."""
        names, returns = effects(str(verbatim.children[0]))
        doubt = unknown(VERBATIM, "is never run", verbatim.meta.line)
        for name in sorted(self.program.variables if RAW in names else names):
            self.budget.spend(verbatim)
            if name in scope or name in self.program.variables:
                self.memory.overwrite(scope.get(name, name), doubt)
            elif block := self.program.named.get(name):
                arguments = [doubt] * len(block.arguments)
                self.perhaps(doubt, functools.partial(self.call, name, arguments))
        if returns:
            self._returned = doubt

    def _declare(self, name: str, value: Value, scope: Scope) -> None:
        # Two blocks that are open at once differ in depth, so their names stay apart.
        scope[name] = f"{name}@{self.budget.depth}"
        self.memory.write(scope[name], value)

    def assign(self, variable: Node, value: Value, scope: Scope) -> None:
        key, index = self.locate(variable, scope)
        if index.number is None:
            value = combined([value, index])
        if self._returned is not None:
            value = either(self._returned, value, self.memory.read(key))
        uses = value.uses.union(index.uses, *(c.uses for c in self._conditions))
        self.memory.write(key, value._replace(uses=uses))
        self.assigned[key] = variable.meta.line
        if self.program.is_state(key):
            self.moved[key] = variable.meta.line

    def _branch(self, node: Node, scope: Scope) -> None:
        test, body, *otherwise = node.children
        condition = self.evaluate(test, scope)

        def take(way: bool) -> None:
            for one in [body] if way else otherwise:
                self.follow(one, scope)

        if condition.number is None:
            self.perhaps(condition, lambda: take(True), lambda: take(False))
            return
        self._conditions.append(condition)
        take(bool(condition.number))
        self._conditions.pop()
        # A variable that the other way would have set depends on the condition too.
        for skipped in otherwise if condition.number else [body]:
            for assignment in skipped.find_data("assignment"):
                self.budget.spend(assignment)
                name = assignment.children[0].children[0]
                key = scope.get(name, str(name))
                kept = self.memory.read(key)
                self.memory.write(key, kept._replace(uses=kept.uses | condition.uses))

    def _loop(self, node: Node, scope: Scope) -> None:
        name, first, last, *stride, body = node.children
        step = self.whole(stride[0], scope) if stride else Value(1.0)
        start = operate("-", self.whole(first, scope), step)
        self._declare(name, start, scope)

        def advance() -> Value:
            counter = operate("+", self.memory.read(scope[name]), step)
            self.memory.write(scope[name], counter)
            return operate("<=", counter, self.whole(last, scope))

        self._while(advance, body, scope)

    def _while(self, test: Callable[[], Value], body: Node, scope: Scope) -> None:
        while (condition := test()).number:
            self.follow(body, scope)

        def turn() -> None:
            self.follow(body, scope)
            test()

        # With an unknown number of turns, go on until a turn makes no more unknown.
        settled = None
        while condition.number is None:
            keys = self.perhaps(condition, turn)
            before = settled
            settled = {key for key in keys if self.memory.read(key).number is not None}
            if settled == before:
                break

    def _species(self, side: Node, scope: Scope) -> dict[str, float]:
        counts: dict[str, float] = {}
        for count, variable in (species.children for species in side.children):
            key = self.locate(variable, scope)[0]
            counts[key] = counts.get(key, 0) + float(count or 1)
        return counts

    def _react(self, node: Node, scope: Scope) -> None:
        if len(self.flows) >= 2 * _MAX_REACTIONS:
            raise LineError(
                node.meta.line,
                f"the file has more than the limit of {_MAX_REACTIONS:,} reactions; take "
                "out those that are not the receptor's",
            )
        sides = [self._species(n, scope) for n in node.children if n.data == "side"]
        left, right = sides if node.data == "reaction" else ({}, *sides)
        rates = node.children[len(sides) :]
        doubts = [c for c in (*self._conditions, self._returned) if c is not None]
        for expression, ends in zip(
            rates, [(left, right), (right, left)], strict=False
        ):
            rate = self.evaluate(expression, scope)
            if any(doubt.number is None for doubt in doubts):
                rate = combined([rate, *doubts])
            rate = rate._replace(uses=rate.uses.union(*(d.uses for d in doubts)))
            text = self.program.quote(expression)
            self.flows.append(Flow(*ends, rate, text, node.meta.line))
