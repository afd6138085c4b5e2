"""What a piece of C code might do, judged from its text. It is never compiled or run."""

import functools
import re
from typing import NamedTuple

RAW = "_p"  # NEURON's array of all variables, through which code could set any of them

_NOT_CODE = re.compile(r'/\*.*?(?:\*/|\Z)|//[^\n]*|"(?:\\.|[^"\\\n])*"?', re.DOTALL)
_TOKEN = re.compile(r"\w+|\+\+|--|&&|(?:[-+*/%|&^<>=!]|<<|>>)?=|\S")
_CHANGING = re.compile(r"\+\+|--|(?:[-+*/%|&^]|<<|>>)?=")
# A macro or a reference can hide an assignment to any name in the code.
_HIDING = re.compile(r"#\s*define|&\s*\w+\s*=(?!=)")
# What stands before a bracket that only reads its content.
_READING = re.compile(
    r"\W.*|if|while|switch|return|f?printf|assert|exp|log|pow|sqrt|fabs"
)
# NEURON's translator puts _l before a local name, and _p_ before a pointer's.
_PREFIX = re.compile(r"^(?:_l|_p_)")


class Effects(NamedTuple):
    """The names that the code might set or call, and whether it might return early."""

    names: frozenset[str]
    returns: bool


@functools.lru_cache(maxsize=64)
def effects(verbatim: str) -> Effects:
    """A name counts unless the code plainly only reads it."""
    code = _NOT_CODE.sub(" ", verbatim)
    tokens = [";", *_TOKEN.findall(code), ";"]
    # The token after each one, looking past closing brackets.
    following = tokens[1:]
    for index in reversed(range(len(following) - 1)):
        if following[index] == ")":
            following[index] = following[index + 1]
    names, callers, hidden = set(), [";"], bool(_HIDING.search(code))
    for before, token, after in zip(tokens, tokens[1:], following[1:], strict=False):
        if token == "(":
            callers.append(before)
        elif token == ")" and len(callers) > 1:
            callers.pop()
        elif token.isidentifier() and (
            hidden
            or before in ("&", "++", "--")
            or after in ("(", "[")
            or _CHANGING.fullmatch(after)
            or not _READING.fullmatch(callers[-1])
        ):
            names.add(_PREFIX.sub("", token))
    return Effects(frozenset(names), "return" in tokens)
