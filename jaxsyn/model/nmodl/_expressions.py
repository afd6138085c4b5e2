"""The values of expressions, within limits on the work that a file can ask for."""

import dataclasses
import math

from ._errors import LineError
from ._memory import ANY_ELEMENT, Memory
from ._syntax import Node
from ._values import FUNCTIONS, SIGNS, Value, combined, operate, unknown

# The public files that were tried take up to 73,000 operations, and go 24 deep.
MAX_OPERATIONS = 500_000
# Statements, expressions and calls may nest so deep together, which fits Python's stack.
_MAX_DEPTH = 150
_NAMES_PER_OPERATION = 20  # Copying so many names takes about as long as an operation.

# The key in the memory of each local name.
Scope = dict[str, str]


@dataclasses.dataclass
class Budget:
    """The work that one reading of a file has left."""

    operations: int = MAX_OPERATIONS
    depth: int = 0

    def spend(self, node: Node, operations: int = 1) -> None:
        self.operations -= operations
        if self.operations < 0:
            raise LineError(
                node.meta.line,
                f"the file takes more than the limit of {MAX_OPERATIONS:,} operations "
                "to follow; look for a loop that does not end, or take out the code "
                "that the rates do not need",
            )

    def carry(self, node: Node, value: Value) -> Value:
        """Pay for a value's history, which takes time to copy when it is long."""
        self.spend(node, len(value.uses) // _NAMES_PER_OPERATION)
        return value

    def inside(self, node: Node) -> "Budget":
        """A context for following one node."""
        self.spend(node)
        if self.depth >= _MAX_DEPTH:
            raise LineError(
                node.meta.line,
                f"calls and their expressions nest deeper than the limit of {_MAX_DEPTH} "
                "levels; look for a FUNCTION or PROCEDURE that calls itself",
            )
        return self

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1


class Evaluator:
    """Works out expressions. `Machine` adds the statements, and with them the first two methods."""

    def __init__(self, memory: Memory, budget: Budget) -> None:
        self.memory, self.program, self.budget = memory, memory.program, budget

    def call(self, name: str, arguments: list[Value]) -> Value:
        """The result of a FUNCTION or PROCEDURE of the file."""
        raise NotImplementedError

    def evaluate(self, node: Node, scope: Scope) -> Value:
        with self.budget.inside(node):
            match node.data, node.children:
                case "number", [digits, *_]:
                    return Value(float(digits), multiple=float(digits))
                case "variable", _:
                    return self._variable(node, scope)
                case "group", [inner]:
                    return self.evaluate(inner, scope)
                case "unary", [sign, operand]:
                    return combined([self.evaluate(operand, scope)], SIGNS[sign])
                case "power", parts:
                    return operate("^", *(self.evaluate(part, scope) for part in parts))
                case "chain", _:
                    return self._chain(node, scope)
                case "call", _:
                    return self._call(node, scope)
            return unknown("a string", "is not a number", node.meta.line)

    def assign(self, variable: Node, value: Value, scope: Scope) -> None:
        """Give a variable a value."""
        raise NotImplementedError

    def whole(self, node: Node, scope: Scope) -> Value:
        """An index or a loop's bound. NEURON works these out in integers, so 3 / 2 is 1."""
        with self.budget.inside(node):
            match node.data, node.children:
                case "group", [inner]:
                    return self.whole(inner, scope)
                case "unary", [sign, operand]:
                    return combined([self.whole(operand, scope)], SIGNS[sign])
                case "chain", [first, *rest]:
                    value = self.whole(first, scope)
                    for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
                        exact = operate(symbol, value, self.whole(operand, scope))
                        value = combined([exact], FUNCTIONS["trunc"])
                    return value
            return combined([self.evaluate(node, scope)], FUNCTIONS["trunc"])

    def locate(self, variable: Node, scope: Scope) -> tuple[str, Value]:
        """The key of a variable in the memory, and the index that chose it."""
        name, *subscript = variable.children
        key = scope.get(name, str(name))
        if not subscript:
            return key, Value(0.0)
        index = self.whole(subscript[0], scope)
        if index.number is None or not math.isfinite(index.number):
            return key + ANY_ELEMENT, combined([index])
        return f"{key}[{int(index.number)}]", index

    def _variable(self, node: Node, scope: Scope) -> Value:
        key, index = self.locate(node, scope)
        value = self.budget.carry(node, self.memory.read(key))
        if index.number is None:
            return combined([value, index])
        if index.uses:
            value = value._replace(uses=value.uses | index.uses)
        return value if "@" in key else value.held_by(key)

    def _chain(self, node: Node, scope: Scope) -> Value:
        first, *rest = node.children
        value = self.evaluate(first, scope)
        for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
            if value.number is not None and symbol == ("||" if value.number else "&&"):
                return combined([value], bool)
            value = operate(symbol, value, self.evaluate(operand, scope))
            self.budget.carry(node, value)
        return value

    def _call(self, node: Node, scope: Scope) -> Value:
        name, *given = node.children
        arguments = [self.evaluate(argument, scope) for argument in given]
        if name in self.program.named:
            wanted = len(self.program.named[name].arguments)
        elif name in FUNCTIONS:
            wanted = FUNCTIONS[name].nin
        else:
            if name == "state_discontinuity" and given and given[0].data == "variable":
                self.assign(given[0], arguments[-1], scope)
            outside = unknown(f"{name}()", "is not defined in NMODL", node.meta.line)
            return combined([outside, *arguments])
        if len(given) != wanted:
            raise LineError(
                node.meta.line,
                f"{name} takes {wanted} argument{'s' * (wanted != 1)}, but it is given "
                f"{len(given)}; correct the call",
            )
        if name in self.program.named:
            return self.call(name, arguments)
        return combined(arguments, FUNCTIONS[name])
