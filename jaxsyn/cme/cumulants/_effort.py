"""The search that raises the order and the vesicle sizes until the tolerance is met.

Its limits were chosen by trial. They trade accuracy against the wait for an answer.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...calls._warnings import warn_beyond
from ...numerics._precision import has_tracer
from .._plan import Effort
from ._mixtures import Errors
from ._polynomials import term_count

_LEAST_ORDER, MAX_ORDER = 3, 12  # the skewness needs order 3
MAX_NODES = 24  # the most vesicle sizes that are solved for one release
_MOST_TERMS = 15_000  # the tables for so many terms already take seconds to build
# Up to so many terms the order rises by two, since compiling costs more than solving.
_FEW_TERMS = 4_000
_MOST_WORK = 2e8  # terms times steps, over all histories: about a minute
# Two more orders lower the error by at most about this factor. If the tolerance is
# further off, windows are quicker than compiling one order after another.
_WITHIN_REACH = 300


class Attempt(NamedTuple):
    """The outcome of solving with one effort."""

    result: Any  # None if the solve did not end
    errors: Errors
    effort: Effort
    steps: Any  # over all histories; infinite if they ran out

    @property
    def diverged(self) -> bool:
        return self.result is None and self.steps < np.inf

    @property
    def error(self) -> Any:
        return self.errors.order + self.errors.histories


def best_attempt(
    attempt: Callable[[Effort], Attempt],
    effort: Effort,
    tolerance: float,
    variables: int,
    most_nodes: int,
    has_fallback: bool,
) -> Attempt:
    """The first attempt that meets the tolerance, or the best of those worth making.

    If the first attempt diverges, lower orders are tried. Otherwise the effort is
    raised for as long as that halves the error.
    """
    best = attempt(effort)
    while best.diverged and best.effort.order > _LEAST_ORDER:
        best = attempt(effort._replace(order=max(best.effort.order - 2, _LEAST_ORDER)))
    if best.effort != effort or best.result is None:
        return best
    while not (has_tracer(best.errors) or best.error <= tolerance):
        effort = _raised(best, tolerance, variables, most_nodes)
        far = has_fallback and best.errors.order > _WITHIN_REACH * tolerance
        if effort == best.effort or far:
            break
        last, new = best, attempt(effort)
        best = new if new.error < last.error else last
        if not new.error < last.error / 2:
            break
    return best


def _raised(last: Attempt, tolerance: float, variables: int, most_nodes: int) -> Effort:
    """The next effort: more nodes, a higher order or both, as the errors call for."""
    (order, nodes), errors = last.effort, last.errors
    if errors.histories > tolerance / 2 and nodes < most_nodes:
        nodes = min(nodes * 3 // 2, most_nodes)
    else:
        # A higher order cannot make up for the error of mixing the histories.
        tolerance = max(tolerance, errors.histories)
    higher = order + (2 if term_count(variables, order + 2) <= _FEW_TERMS else 1)
    terms = term_count(variables, higher)
    affordable = terms <= _MOST_TERMS and terms * last.steps <= _MOST_WORK
    if errors.order > tolerance / 2 and higher <= MAX_ORDER and affordable:
        order = higher
    return Effort(order, nodes)


def warn_if_missed(what: str, best: Attempt, tolerance: float) -> None:
    """Warn if the tolerance was missed. A traced call warns when its program runs."""
    wording = functools.partial(_wording, what, best.effort.order, tolerance)
    warn_beyond(tolerance, wording, *best.errors)


def _wording(
    what: str, order: int, tolerance: float, by_order: float, by_histories: float
) -> str:
    error = by_order + by_histories
    if by_histories > by_order:
        cause = "the releases have too many histories to solve them all"
        remedy = "use fewer uncertain releases or vesicle sizes"
    else:
        cause = f"cumulants of order {order} get no closer"
        remedy = "under jit, vmap or grad, make a plan from the hardest synapse"
    return (
        f"{what} may be off by {error:.1e}, which is above the tolerance of "
        f"{tolerance:g}: {cause}. Accept that with a larger tolerance, check it with "
        f"jaxsyn.simulate, or {remedy}"
    )
