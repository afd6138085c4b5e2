"""From the text of a file to its syntax tree."""

import functools
import re
from typing import Any

import lark

from ._errors import LineError
from ._grammar import GRAMMAR

# A lark.Tree. Its rule decides which children are trees and which are tokens, and a
# type checker cannot see that.
Node = Any

MAX_NESTING = 40  # the deepest of the public files that were tried nests 11 levels
_NESTING = {"body", "braces", "branch", "call", "group", "power", "unary", "variable"}


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(
        GRAMMAR,
        parser="lalr",
        propagate_positions=True,
        lexer_callbacks={"COMMENT": _closed, "VERBATIM": _closed},
    )


def parse(text: str) -> Node:
    """The syntax tree of a file that has a KINETIC block."""
    try:
        tree = _parser().parse(text)
    except lark.UnexpectedInput as error:
        if "KINETIC" not in text:
            raise no_kinetic_block(text) from None
        raise _unexpected(text, error) from None
    _check_nesting(tree)
    return tree


def no_kinetic_block(text: str) -> LineError:
    """The error for such a file. It points at the equations that stand in its place."""
    remedy = "write the receptor's reactions in a KINETIC block, or as a TOML scheme"
    if found := re.search(r"(?m)^[ \t]*DERIVATIVE\b", text):
        return LineError(
            text.count("\n", 0, found.start()) + 1,
            "the file has no KINETIC block, and this DERIVATIVE block does not say "
            f"which transitions there are; {remedy}",
        )
    return LineError(_last_line(text), f"the file ends with no KINETIC block; {remedy}")


def _last_line(text: str) -> int:
    return text.rstrip().count("\n") + 1


def _closed(token: lark.Token) -> lark.Token:
    if not token.endswith(f"END{token.type}"):
        raise LineError(
            token.line, f"{token.type} is never closed; add END{token.type}"
        )
    return token


def _unexpected(text: str, error: lark.UnexpectedInput) -> LineError:
    if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
        return LineError(
            _last_line(text),
            "the file ends inside a block; add the missing }, or copy the file again",
        )
    rest = text[error.pos_in_stream :][:40].partition("\n")[0].strip()
    return LineError(
        error.line,
        f"{rest!r} cannot be read as NMODL; look for a missing bracket or operator "
        "before it, and check that NEURON compiles the file",
    )


def _check_nesting(tree: Node) -> None:
    pending = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        depth += node.data in _NESTING
        if depth > MAX_NESTING:
            raise LineError(
                node.meta.line,
                f"brackets, blocks and signs nest deeper than the limit of {MAX_NESTING} "
                "levels; split this into several statements",
            )
        children = (child for child in node.children if isinstance(child, lark.Tree))
        pending += [(child, depth) for child in children]
