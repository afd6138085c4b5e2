"""What a file declares: its variables, its currents and its blocks of statements."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ._errors import LineError
from ._physical import size_of
from ._syntax import Node, no_kinetic_block, parse

_MAX_VARIABLES = 2000  # enough to name every rate of the largest scheme three times
_NAMED = ("KINETIC", "DERIVATIVE", "PROCEDURE", "FUNCTION")
_NEURON_WORDS = re.compile(
    "SUFFIX|POINT_PROCESS|ARTIFICIAL_CELL|RANGE|GLOBAL|EXTERNAL|THREADSAFE|RANDOM|"
    "(BBCORE)?POINTER|(NONSPECIFIC|ELECTRODE)_CURRENT|USEION|READ|WRITE|VALENCE"
)


class Variable(NamedTuple):
    """A declaration. `section` is the block that holds it, such as PARAMETER or STATE."""

    section: str
    line: int
    value: float | None = None
    unit: str = ""
    start: float = 0.0  # the START value of a STATE


class Routine(NamedTuple):
    """A block of statements. `kind` is its keyword, such as KINETIC or FUNCTION."""

    kind: str
    name: str
    arguments: tuple[str, ...]
    body: Node
    line: int


@dataclasses.dataclass
class Program:
    """A parsed file.

    Attributes:
        text: The file's text.
        variables: Every variable that is not local to a block.
        roles: The names after each keyword of the NEURON block, such as POINTER.
        named: The blocks that can be called or solved, by name.
        unnamed: The blocks that NEURON runs by itself, such as INITIAL.
        verbatim: The C code outside all blocks.
    """

    text: str
    variables: dict[str, Variable] = dataclasses.field(default_factory=dict)
    roles: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    named: dict[str, Routine] = dataclasses.field(default_factory=dict)
    unnamed: list[Routine] = dataclasses.field(default_factory=list)
    verbatim: list[Node] = dataclasses.field(default_factory=list)

    def blocks(self, *kinds: str) -> list[Routine]:
        """The blocks of these kinds, kind by kind."""
        every = [*self.named.values(), *self.unnamed]
        return [block for kind in kinds for block in every if block.kind == kind]

    def having(self, *roles: str) -> list[str]:
        return [name for role in roles for name in self.roles.get(role, ())]

    def declaration(self, name: str) -> Variable:
        """The declaration of a variable or of an array's element. It may be empty."""
        return self.variables.get(name.partition("[")[0], Variable("", 0))

    def is_state(self, name: str) -> bool:
        return self.declaration(name).section == "STATE"

    def quote(self, node: Node) -> str:
        """The text of an expression, on one line."""
        text = self.text[node.meta.start_pos : node.meta.end_pos]
        return " ".join(re.sub("[:?].*", "", text).split())[:80]


def read_program(text: str) -> Program:
    program = Program(text)
    aliases: dict[str, float | None] = {}
    for item in parse(text).children:
        match item.data:
            case "neuron":
                _add_roles(program, item.children)
            case "routine":
                _add_routine(program, item)
            case "verbatim":
                program.verbatim.append(item)
            case "include":
                raise LineError(
                    item.meta.line,
                    f"INCLUDE {str(item.children[0])[:80]!r} is not followed; paste "
                    "that file's text in its place",
                )
            case _:
                for name, variable in _declared(item, aliases):
                    _add_variable(program, str(name), variable)
    if not program.blocks("KINETIC"):
        raise no_kinetic_block(text)
    return program


def _add_roles(program: Program, words: list[Any]) -> None:
    role = ""
    for word in words:
        if _NEURON_WORDS.fullmatch(word):
            role = word.removeprefix("BBCORE")
        else:
            program.roles.setdefault(role, []).append(str(word))


def _add_routine(program: Program, node: Node) -> None:
    keyword, name, *_, body = node.children
    kind, line = str(keyword.children[0]), node.meta.line
    lists = _parts(node, "arguments")
    arguments = tuple(str(a.children[0]) for found in lists for a in found.children)
    routine = Routine(kind, str(name or ""), arguments, body, line)
    if kind not in _NAMED:
        program.unnamed.append(routine)
    elif program.named.setdefault(routine.name, routine) is not routine:
        raise LineError(line, f"there are two blocks called {name}; keep one")


def _add_variable(program: Program, name: str, variable: Variable) -> None:
    """Old files declare a variable twice, as a PARAMETER and again as ASSIGNED."""
    known = program.variables.setdefault(name, variable)
    if len(program.variables) > _MAX_VARIABLES:
        raise LineError(
            variable.line,
            f"the file declares more than the limit of {_MAX_VARIABLES:,} variables; "
            "take out those that the receptor does not need",
        )
    if None not in (known.value, variable.value) and known.value != variable.value:
        raise LineError(
            variable.line, f"{name} has another value on line {known.line}; keep one"
        )
    if known.value is None and known.section != "STATE":
        program.variables[name] = variable._replace(unit=variable.unit or known.unit)


def _declared(item: Node, aliases: dict) -> Iterator[tuple[str, Variable]]:
    """The variables that a block declares. Its names for units are added to `aliases`."""
    section = "LOCAL" if item.data == "local" else "CONSTANT"
    if item.data == "declarations":
        section = str(item.children[0].children[0])
    kinds = "declaration", "declared_constant", "physical_constant", "own", "alias"
    for node in [item] if item.data == "define" else _parts(item, *kinds):
        units = ["".join(unit.children).strip() for unit in _parts(node, "unit")]
        if node.data == "alias":
            aliases[units[0]] = size_of(units[1], aliases)
            continue
        value = _signed(node)
        if node.data == "physical_constant":
            size, wanted = (size_of(unit, aliases) for unit in units)
            value = size / wanted if size and wanted else None
        unit = "".join(units[-1].split()) if units else ""
        start = next(map(_signed, _parts(node, "first")), None) or 0.0
        yield node.children[0], Variable(section, node.meta.line, value, unit, start)


def _signed(node: Node) -> float | None:
    return next((float("".join(n.children)) for n in _parts(node, "signed")), None)


def _parts(node: Node, *kinds: str) -> list[Node]:
    return [child for child in node.children if getattr(child, "data", None) in kinds]
