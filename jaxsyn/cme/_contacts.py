"""The counts of several independent contacts together, from those of one."""

import collections
import dataclasses
from collections.abc import Sequence
from types import ModuleType

import equinox as eqx
import jax
import numpy as np
from scipy import fft

from ..calls._guards import check_size
from ..numerics._light import Same, Values, light, namespace
from ._distribution import Conducting, Distribution, Pmf, PmfSource
from ._engine import Distributions, PopulationSolution

_FURTHEST = 2.0  # no two distributions are further apart in l1
# A transform's rounding error for each count, as a share of the highest probability.
_ROUNDING = 1e-15
_NUMBERS_AT_ONCE = 2**21  # of plain pmfs, which keeps the working memory near 100 MB


def of_contacts(one: Distributions, contacts: int) -> Distributions:
    """An engine's answer for one contact, made into that for all.

    The transmitters, which may not be solved for yet, and the `pools` stay those of one.
    """
    if contacts == 1:
        return one

    def population(own: PopulationSolution) -> PopulationSolution:
        return dataclasses.replace(
            own,
            occupied=summed(own.occupied, contacts),
            states={name: summed(x, contacts) for name, x in own.states.items()},
            conducting=Conducting(*_statistics(own.conducting, contacts)),
        )

    populations = collections.OrderedDict(
        (name, population(own)) for name, own in (one.populations or {}).items()
    )
    return one._replace(
        occupied=summed(one.occupied, contacts),
        states=tuple(summed(x, contacts) for x in one.states),
        conducting=Conducting(*_statistics(one.conducting, contacts)),
        lost=_lost(one.lost, contacts),
        populations=populations,
    )


def summed(one: Distribution, contacts: int) -> Distribution:
    """The distribution of the sum of so many independent counts. Its pmf is made on demand."""
    if contacts == 1:
        return one
    return Distribution(_Convolved(one, contacts), *_statistics(one, contacts))


def convolved(pmf: Same, contacts: int, axes: Sequence[int]) -> Same:
    """The pmf of the sum of so many independent copies, whose counts run along `axes`."""
    xp, shape = namespace(pmf), list(pmf.shape)
    for axis in axes:
        shape[axis] = contacts * (shape[axis] - 1) + 1
    check_size(
        "the pmf of all contacts", int(np.prod(shape)), "use its moments instead"
    )
    sizes = [fft.next_fast_len(shape[axis], real=True) for axis in axes]
    transform = xp.fft.rfftn(xp.asarray(pmf), sizes, axes) ** contacts
    whole = xp.fft.irfftn(transform, sizes, axes)[tuple(map(slice, shape))]
    noise = _ROUNDING * contacts * whole.max(tuple(axes), keepdims=True)
    return xp.where(whole > noise, whole, 0)


class _Convolved(PmfSource):
    one: Distribution
    contacts: int = eqx.field(static=True)

    def make(self) -> Pmf:
        pmf, contacts = self.one.pmf, self.contacts
        xp, counts = namespace(pmf), contacts * (pmf.shape[-1] - 1) + 1
        rows = xp.asarray(pmf).reshape(-1, pmf.shape[-1])
        remedy = "ask for fewer times, or use its moments"
        check_size("the pmf of all contacts", len(rows) * counts, remedy)
        if xp is np:
            whole, step = np.empty((len(rows), counts)), _NUMBERS_AT_ONCE // counts + 1
            for start in range(0, len(rows), step):
                some = slice(start, start + step)
                whole[some] = convolved(rows[some], contacts, [1])
        else:
            whole = convolved(rows, contacts, [1])
        # Swapping the contacts' pmfs for the true ones, one by one, adds one error each time.
        error = contacts * (xp.asarray(self.one.error) + _ROUNDING * counts**0.5)
        found = whole.reshape(*pmf.shape[:-1], counts), xp.minimum(error, _FURTHEST)
        return Pmf(*jax.device_put(found))


@light
def _lost(xp: ModuleType, lost: Values, contacts: int) -> Values:
    return -xp.expm1(contacts * xp.log1p(-lost))


def _statistics(one: Distribution | Conducting, contacts: int) -> tuple:
    """The mean, variance, std, skewness and CV of a sum, whose cumulants add."""
    xp, root = namespace(one), contacts**0.5
    each = one.mean, one.variance, one.std, one.skewness, one.cv
    factors = contacts, contacts, root, 1 / root, 1 / root
    return jax.device_put(
        tuple(factor * xp.asarray(x) for x, factor in zip(each, factors, strict=True))
    )
