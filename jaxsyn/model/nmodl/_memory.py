"""The variables of a file while its statements are followed."""

from collections import ChainMap
from collections.abc import Callable, Mapping

from ._program import Program
from ._values import Value, either, unknown

ANY_ELEMENT = "[?]"  # the key's ending for a write to an unknown element of an array
UNSET = "has no value in the file"


class Memory:
    """Values by key: "x" for a variable, "x[2]" for an element, "x@7" for a local one.

    Attributes:
        fixed: Variables that keep their value, whatever the file assigns to them.
        cells: All that has been assigned.
    """

    def __init__(self, program: Program, fixed: Mapping[str, Value]) -> None:
        self.program = program
        self.fixed = dict(fixed)
        self.cells: ChainMap[str, Value] = ChainMap()
        self._elements: dict[str, set[str]] = {}

    def read(self, key: str) -> Value:
        name = key.partition("[")[0]
        for value in (self.fixed.get(key), self.fixed.get(name)):
            if value is not None:
                return value
        for cell in (name + ANY_ELEMENT, key, name):
            if cell in self.cells:
                return self.cells[cell]
        declared = self.program.declaration(name)
        if declared.value is not None:
            return Value(declared.value)
        return unknown(name, UNSET, declared.line)

    def write(self, key: str, value: Value) -> None:
        self.cells[key] = value
        if key.endswith("]"):
            self._elements.setdefault(key.partition("[")[0], set()).add(key)

    def overwrite(self, name: str, value: Value) -> None:
        """Set a variable, and with it every element if it is an array."""
        self.cells.update(dict.fromkeys([name, *self._elements.get(name, ())], value))

    def shared(self) -> dict[str, Value]:
        """What has been assigned to variables that are not local."""
        return {key: value for key, value in self.cells.items() if "@" not in key}

    def fork(self, condition: Value, *ways: Callable[[], object]) -> list[str]:
        """Follow both ways of an unknown condition. What they leave unlike is unknown.

        Returns:
            The keys that either way wrote.
        """
        before, outcomes = self.cells, []
        for way in ways:
            self.cells = before.new_child()
            way()
            outcomes.append(self.cells)
        keys = list({key: None for cells in outcomes for key in cells.maps[0]})
        values = []
        for self.cells in outcomes:
            values.append([self.read(key) for key in keys])
        self.cells = before
        for key, one, other in zip(keys, *values, strict=True):
            self.write(key, either(condition, one, other))
        return keys
