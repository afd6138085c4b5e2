"""Numbers that remember where they came from, and that may be unknown."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

VERBATIM = "VERBATIM code"

# NumPy's functions overflow and divide by zero as C's do, where Python's would raise.
OPERATORS: dict[str, Callable] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "!=": np.not_equal, "&&": np.logical_and, "||": np.logical_or,
}  # fmt: skip
SIGNS: dict[str, Callable] = {"+": np.positive, "-": np.negative, "!": np.logical_not}
FUNCTIONS: dict[str, np.ufunc] = {
    "exp": np.exp, "expm1": np.expm1, "log": np.log, "log10": np.log10, "pow": np.power,
    "sqrt": np.sqrt, "fabs": np.fabs, "floor": np.floor, "ceil": np.ceil,
    "fmod": np.fmod, "fmin": np.fmin, "fmax": np.fmax, "erf": scipy.special.erf,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "atan": np.arctan,
    "asin": np.arcsin, "acos": np.arccos, "atan2": np.arctan2, "hypot": np.hypot,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "erfc": scipy.special.erfc,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh, "cbrt": np.cbrt,
    "log2": np.log2, "log1p": np.log1p, "exp2": np.exp2, "trunc": np.trunc,
}  # fmt: skip


class Cause(NamedTuple):
    """Why a value is unknown. In a message it reads "`name`, which `reason`"."""

    name: str
    reason: str
    line: int = 0


class Value(NamedTuple):
    """The value of an expression.

    Attributes:
        number: The number, or None if the file alone does not settle it.
        causes: Why it is unknown.
        through: The variables of which any one would settle it, the earliest first. For
            `rb = Rb * C` these are C and rb.
        uses: Every variable that went into it.
        factors: The variables that it is a product of.
        multiple: The product of the bare numbers beside those factors.
    """

    number: float | None
    causes: frozenset[Cause] = frozenset()
    through: tuple[str, ...] = ()
    uses: frozenset[str] = frozenset()
    factors: tuple[str, ...] = ()
    multiple: float = 1.0

    def held_by(self, name: str) -> "Value":
        """This value, as it is read from a variable."""
        through = self.through if self.number is not None else (*self.through, name)
        return self._replace(
            through=_distinct(through),
            uses=self.uses | {name},
            factors=_distinct((*self.factors, name)),
        )

    def same_number(self, other: "Value") -> bool:
        return repr(self.number) == repr(other.number)  # true of two NaNs as well


def unknown(name: str, reason: str, line: int = 0) -> Value:
    return Value(None, frozenset([Cause(name, reason, line)]))


def combined(values: Sequence[Value], function: Callable | None = None) -> Value:
    """A function of some values. It is unknown if one of them is, or with no function."""
    uses = frozenset().union(*(value.uses for value in values))
    unsettled = [value for value in values if value.number is None]
    if function is not None and not unsettled:
        with np.errstate(all="ignore"):
            return Value(float(function(*(v.number for v in values))), uses=uses)
    causes = frozenset().union(*(value.causes for value in unsettled))
    first = unsettled[0].through if unsettled else ()
    through = tuple(n for n in first if all(n in value.through for value in unsettled))
    return Value(None, causes, through, uses)


def operate(symbol: str, left: Value, right: Value) -> Value:
    result = combined([left, right], OPERATORS[symbol])
    if symbol == "*":
        factors = _distinct(left.factors + right.factors)
        return result._replace(factors=factors, multiple=left.multiple * right.multiple)
    if symbol == "/" and right.multiple:
        multiple = left.multiple / right.multiple
        return result._replace(factors=left.factors, multiple=multiple)
    return result


def either(condition: Value, one: Value, other: Value) -> Value:
    """One of two values, where the condition that chooses between them is unknown."""
    if one == other or (one.number is not None and one.same_number(other)):
        return one._replace(uses=one.uses | other.uses)
    return combined([condition, one, other])


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))
