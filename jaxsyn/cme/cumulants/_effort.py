"""The search that raises the effort until the tolerance is met, or until that stops paying.

Its limits were chosen by trial. They trade accuracy against the wait for an answer.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from ...model._constants import Scalar
from ...numerics._precision import has_tracer
from .._plan import Effort
from ..driver._dynamics import Status
from ._polynomials import term_count

T = TypeVar("T")

LEAST_ORDER, MAX_ORDER = 3, 12  # the skewness needs order 3
# A solve with the first number of terms takes no time to speak of, and one with the second
# less than compiling it. The tables for the third already take seconds to build.
_FREE_TERMS, _FEW_TERMS, _MOST_TERMS = 100, 1000, 15_000
# An attempt may take so many terms times steps, which is some ten seconds, or else this
# multiple of what the first one took.
_MOST_WORK, _MOST_GROWTH = 2e7, 12
# An attempt is followed up only if it has cut the error by the first factor. One that cannot
# meet the tolerance must promise the second.
_WORTHWHILE, _LARGE_GAIN = 2.0, 5.0
_MOST_RISE = 3  # orders at once, since the gain is no more than an estimate
# If the tolerance is further off than this factor, windows are quicker than compiling one
# order after another.
_WITHIN_REACH = 300


class Errors(NamedTuple):
    """The largest estimated errors by their cause, and what one more order would do."""

    order: Scalar
    sizes: Scalar  # from following only a few contents of vesicles
    histories: Scalar  # from merging histories, or from keeping only a few
    gain: Scalar  # the factor by which one more order is expected to lower `order`
    lacking: int = 0  # the orders that some other part of the result still needs

    def orders_to(self, tolerance: float) -> int:
        """How many more orders should bring the error from the order within a tolerance."""
        if self.order <= tolerance:
            return 0
        return (
            math.ceil(math.log(tolerance / 2 / self.order, self.gain))
            if self.gain < 1
            else MAX_ORDER
        )

    @property
    def total(self) -> Scalar:
        return self.order + self.sizes + self.histories


@dataclasses.dataclass(frozen=True)
class Attempt(Generic[T]):
    """The outcome of solving with one effort. A solve that did not end has no result."""

    effort: Effort
    status: Status
    result: T | None = None
    errors: Errors = Errors(math.inf, 0.0, 0.0, 1.0)  # noqa: RUF009


class Solved(NamedTuple, Generic[T]):
    """A result, and the effort that gave it."""

    result: T
    effort: Effort


@dataclasses.dataclass(frozen=True)
class Search(Generic[T]):
    """A search for an effort that meets the tolerance.

    Attributes:
        attempt: Solves with one effort.
        tolerance: The error that is allowed.
        variables: The variables of the hierarchy, which say how its terms grow with the order.
        components: How many components an effort follows, or ∞ if that is beyond the limits.
        more_histories: The effort that merges or drops fewer histories, if any are, given
            the factor by which their error is too large.
        fallback_error: The error above which another engine will take over, or ∞.
    """

    attempt: Callable[[Effort], Attempt[T]]
    tolerance: float
    variables: int
    components: Callable[[Effort], float]
    more_histories: Callable[[Effort, float], Effort]
    fallback_error: float

    def best(self, effort: Effort) -> Attempt[T]:
        """The first attempt that meets the tolerance, or the best of those worth making."""
        best = first = self.attempt(effort)
        if has_tracer(first.errors):
            return first
        # Work is forecast from the first attempt, in proportion to terms and components.
        work = first.status.steps / self.components(effort)
        budget = max(_MOST_WORK, _MOST_GROWTH * work * self._size(effort))
        tried = {effort}
        while best.errors.lacking or not best.errors.total <= self.tolerance:
            last = best
            for effort in self._remedies(last):
                if effort in tried or work * self._size(effort) > budget:
                    continue
                tried.add(effort)
                best = min(best, self.attempt(effort), key=_shortfall)
                if _shortfall(best) < _shortfall(last, _WORTHWHILE):
                    break
            else:
                break
        return best

    def _size(self, effort: Effort) -> float:
        return term_count(self.variables, effort.order) * self.components(effort)

    def _remedies(self, last: Attempt) -> Iterator[Effort]:
        """The efforts that may help, the most promising first."""
        effort, errors, share = last.effort, last.errors, self.tolerance / 3
        if last.result is None:
            # High orders can be unstable where few molecules bind tightly.
            if last.status.diverged:
                for order in range(effort.order - 2, LEAST_ORDER - 2, -2):
                    yield effort._replace(order=max(order, LEAST_ORDER))
                yield self.more_histories(effort._replace(order=LEAST_ORDER), 1.0)
            return
        if errors.order > _WITHIN_REACH * self.fallback_error:
            return
        unavoidable = 0.0
        if errors.sizes > share:
            raised = (
                effort._replace(nodes=n)
                for n in range(effort.nodes * 3 // 2, effort.nodes, -1)
            )
            effort = next((x for x in raised if self.components(x) < math.inf), effort)
            unavoidable = errors.sizes * (effort == last.effort)
        if errors.histories > max(share, unavoidable):
            effort = self.more_histories(effort, errors.histories / self.tolerance)
            if effort.kept and errors.order < min(errors.histories, self.tolerance / 2):
                yield effort  # This should do, and a higher order would cost ten times as much.
        if errors.lacking or errors.order > max(share, unavoidable):
            yield from (effort._replace(order=order) for order in self._orders(last))
            effort = (
                self.more_histories(effort, 1.0)
                if effort.memory == last.effort.memory and not effort.kept
                else effort
            )
        yield effort

    def _orders(self, last: Attempt) -> Iterator[int]:
        """The order that should meet the tolerance, and then lower ones that would still pay."""
        order, errors = last.effort.order, last.errors
        needed = errors.orders_to(self.tolerance / 2)
        # An odd order often gains little, so a small hierarchy rises by two at least.
        least = 2 if term_count(self.variables, order + 2) <= _FEW_TERMS else 1
        most = min(max(needed, errors.lacking, least), _MOST_RISE, MAX_ORDER - order)
        for rise in range(most, 0, -1):
            terms = term_count(self.variables, order + rise)
            is_enough = rise >= needed or rise <= errors.lacking
            # If the tolerance is out of reach, only a large gain is worth paying for.
            pays = terms <= _FREE_TERMS or errors.gain**rise < 1 / _LARGE_GAIN
            if (is_enough or pays) and terms <= _MOST_TERMS:
                yield order + rise


def _shortfall(attempt: Attempt, divisor: float = 1.0) -> tuple[int, float]:
    """A key that sorts the better attempt first."""
    errors = attempt.errors
    return (
        errors.lacking if attempt.result is not None else MAX_ORDER + 1,
        errors.total / divisor,
    )


def wording(
    what: str, effort: Effort, tolerance: float, is_traced: bool, *errors: float
) -> str:
    """The warning for a tolerance that was missed, which names the largest cause."""
    by_order, by_sizes, by_histories = errors
    if by_sizes > max(by_order, by_histories):
        cause = f"only {effort.nodes} sizes of each vesicle could be followed"
    elif by_histories > by_order:
        cause = "the train has too many histories to follow each by itself"
    elif is_traced:
        cause = f"the order of the cumulants stays at {effort.order} under jit, vmap and grad"
    else:
        cause = (
            f"the cumulants converge too slowly beyond order {effort.order}, as they do where "
            "few molecules bind tightly"
        )
    remedy = (
        "make a plan from the hardest synapse"
        if is_traced
        else "check it by simulation"
    )
    return (
        f"{what} may be off by {sum(errors):.1e}, which is above the tolerance of "
        f"{tolerance:g}: {cause}. Accept that with a larger tolerance, or {remedy}"
    )
