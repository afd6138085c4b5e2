"""The mixture of all histories' solves into results, each with its estimated errors."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...numerics._light import frozen
from ...numerics._precision import has_tracer
from .._distribution import Conducting, Distribution, shape_of
from .._engine import Lagged
from .._filtered import ByHistory, Given, MembraneMoments
from ._counts import Counts, level_terms
from ._hierarchy import Hierarchy
from ._histories import Histories
from ._pmfs import Rows, receptor_pmfs, transmitter_pmf
from ._sizes_between import interpolated
from ._solves import Covariances, TwinMoments

# A moment below this share of its peak has its error measured against that share of the
# peak. Otherwise the faint start and end of a response would set the order.
_FAINT = 1e-3


class Errors(NamedTuple):
    """The largest estimated errors: that from the order, and that from mixing histories."""

    order: Any
    histories: Any


class Layout(NamedTuple):
    """Everything that fixes the shapes of the distributions."""

    hierarchy: Hierarchy
    times: int
    occupancies: int  # the length of a receptors' pmf
    totals: int  # the length of the transmitters' pmf
    enough: float  # an error below this is not worth reducing

    @property
    def possible(self) -> np.ndarray:
        """A mask of the values that each marked count can take, given the molecules there are."""
        marks, _ = self.hierarchy.marks
        held = np.where(marks, np.array([self.hierarchy.graph.bound]), np.inf).min(1)
        possible = held[:, None] * np.arange(self.occupancies) < self.totals
        return np.repeat(possible[:, None], self.times, 1)


def _light(function: Callable) -> Callable:
    """Run `function(xp, histories, static, *arrays)` in NumPy, or compile it if traced."""
    compiled = jax.jit(functools.partial(function, jnp), static_argnums=(0, 1))

    @functools.wraps(function)
    def call(found: Histories, static: Any, *arrays: Any) -> Any:
        if has_tracer(arrays):
            return compiled(found, static, *arrays)
        # A series that diverges may overflow. It is then not the one that is chosen.
        with np.errstate(all="ignore"):
            return function(np, found, static, *jax.device_get(arrays))

    return call


def _mixed(xp: Any, weight: np.ndarray, moments: Any) -> tuple[Any, Any, Any]:
    """The mean, variance and third moment of a mixture along the first axis."""
    means, variances, thirds = xp.moveaxis(moments, -1, 0)
    mean = xp.tensordot(weight, means, 1)
    offset = means - mean[None]
    variance = xp.tensordot(weight, variances + offset**2, 1)
    third = xp.tensordot(weight, thirds + offset * (3 * variances + offset**2), 1)
    # Rounding can leave a hair below 0. Unlike `maximum`, this has a slope at 0.
    return mean * (mean >= 0), variance * (variance >= 0), third


@_light
def distributions(
    xp: Any, found: Histories, layout: Layout, counts: Counts, receptors: Any
) -> tuple[tuple, Errors, Errors]:
    """Mix the distributions, and return them with two sets of errors.

    The first are those of the open receptors' pmf, and the second those of the
    transmitters'.
    """
    times, enough = layout.times, layout.enough
    counts = jax.tree.map(lambda x: x[:, :times], counts)

    def rows_for(moments: Any) -> tuple[Rows, Any]:
        if found.rule is not None:
            return interpolated(found, counts, moments, enough)
        flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), counts)
        weights = (np.repeat(x, times) for x in (found.weight, found.contrast))
        return Rows(flat, np.tile(np.arange(times), len(found.weight)), *weights), 0.0

    def fields(moments: Any) -> tuple:
        mean, variance, third = _mixed(xp, found.weight, moments)
        return mean, variance, *shape_of(xp, mean, variance, third)

    def distribution(pmf: Any, moments: Any, error: Any) -> Distribution:
        mean, variance, std, skewness, cv = fields(moments)
        return Distribution(pmf, mean, variance, std, skewness, cv, error)

    rows, between = rows_for(counts.marked)
    pmfs, errors, contrast = receptor_pmfs(xp, rows, receptors, layout.possible, enough)
    errors += enough  # the share of the tolerance that time steps take
    mixing = found.error(xp, contrast) + xp.reshape(between, (1, -1))
    marked = tuple(
        distribution(pmfs[i], counts.marked[:, :, i], errors[i] + mixing[i])
        for i in range(len(pmfs))
    )
    _, opened = layout.hierarchy.marks
    of_open = Errors(errors[opened].max(), mixing[opened].max())

    rows, between = rows_for(counts.transmitters[:, :, None])
    terms, shape = level_terms(layout.hierarchy), (times, layout.totals)
    pmf, errors, contrast = transmitter_pmf(xp, rows, receptors, terms, shape, enough)
    errors += enough
    mixing = found.error(xp, contrast) + between
    left = distribution(pmf, counts.transmitters, errors + mixing)
    conducting = Conducting(*fields(counts.conducting))
    results = marked, left, conducting, np.zeros(times)
    return results, of_open, Errors(errors.max(), mixing.max())


@_light
def filter_moments(
    xp: Any, found: Histories, times: int, each: TwinMoments
) -> tuple[MembraneMoments, Errors]:
    """Mix the filter's moments. The errors are relative, in its mean and its std."""
    fine, rough = (x[:, :times] for x in each)
    mean, variance, third = _mixed(xp, found.weight, fine)
    other = _mixed(xp, found.weight, frozen(rough))
    level, spread = (
        xp.maximum(x, _FAINT * x.max(0, keepdims=True)) + 1e-290
        for x in frozen((mean[:, 0], variance[:, 0]))
    )
    order = xp.maximum(
        abs(mean - other[0])[:, 0] / level,
        abs(variance - other[1])[:, 0] / (2 * spread),
    )
    offset = fine[..., 0, 0] - mean[None, :, 0]
    contrast = abs(found.contrast @ offset) / xp.sqrt(spread)
    if found.kind == "sample":
        contrast += abs(found.contrast @ offset**2) / (2 * spread)
    order, mixing = frozen((order, found.error(xp, contrast)))
    whole = MembraneMoments(
        mean[:, 0],
        variance[:, 0],
        third[:, 0],
        mean[:, 1],
        variance[:, 1],
        xp.zeros(times),
        order + mixing,
    )
    return whole, Errors(order.max(), mixing.max())


def by_history(found: Histories, times: int, each: TwinMoments) -> ByHistory:
    """The moments of each history, unmixed. The results must not be traced."""
    potential, conducting = (
        Given(mean, np.maximum(variance, 0), 0 * mean, third)
        for mean, variance, third in np.asarray(each.fine)[:, :times].transpose(
            2, 3, 1, 0
        )
    )
    return ByHistory(
        found.weight, found.pattern, potential, conducting, found.kind != "sample"
    )


@_light
def covariances(
    xp: Any, found: Histories, shape: tuple[int, int], each: Covariances
) -> tuple[Lagged, Errors]:
    """Mix by the law of total covariance. The errors are relative to the largest covariance."""
    first = each.first[:, : shape[0], None]
    means, within, rough = (x[:, : shape[0], : shape[1]] for x in each[1:])

    def average(values: Any, weights: np.ndarray = found.weight) -> Any:
        return xp.tensordot(weights, values, 1)

    early, late = first - average(first)[None], means - average(means)[None]
    covariance = average(within + early * late)
    scale = frozen(abs(covariance).max()) + 1e-290
    order = abs(average(within - rough)).max() / scale
    contrast = abs(average(late, found.contrast)).max() / xp.sqrt(scale)
    if found.kind == "sample":
        contrast += abs(average(early * late, found.contrast)).max() / scale
    errors = Errors(order, found.error(xp, contrast[None])[0])
    return Lagged(covariance, average(means)), frozen(errors)
