"""The mixture of all histories' solves into results, each with its estimated errors."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...numerics._light import frozen
from ...numerics._precision import has_tracer
from .._distribution import Pmf, mixed_moments, statistics
from .._engine import Lagged
from .._filtered import FAINT, ByHistory, Given, MembraneMoments, relative_change
from .._histories import Histories
from ._counts import Counts, level_terms
from ._hierarchy import Hierarchy
from ._pmfs import Rows, mixture, receptor_rows, transmitter_rows
from ._sizes_between import interpolated
from ._solves import Covariances, TwinMoments


class Errors(NamedTuple):
    """The largest estimated errors: that from the order, and that from mixing histories."""

    order: Any
    histories: Any


class Layout(NamedTuple):
    """Everything that fixes the shape of a pmf."""

    hierarchy: Hierarchy
    times: int
    occupancies: int  # the length of a receptors' pmf
    totals: int  # the length of the transmitters' pmf
    enough: float  # an error below this is not worth reducing
    which: int | None  # the index of a marked count, or None for the transmitters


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


@_light
def count_statistics(
    xp: Any, found: Histories, times: int, counts: Counts
) -> tuple[list[tuple], tuple, tuple | None]:
    """Mix the moments of each marked count, of the conducting sum and of the transmitters."""

    def of(moments: Any) -> tuple:
        return statistics(xp, found.weight, moments[:, :times])

    marked = [of(counts.marked[:, :, i]) for i in range(counts.marked.shape[2])]
    return marked, of(counts.conducting), counts.left and of(counts.left.moments)


@_light
def pmf(
    xp: Any, found: Histories, layout: Layout, counts: Counts, receptors: Any
) -> tuple[Pmf, Errors]:
    """Mix the pmf of one count."""
    hierarchy, times, occupancies, totals, enough, which = layout
    counts = jax.tree.map(lambda x: x[:, :times], counts)
    if which is None:
        size, most, moments = totals, totals, counts.left.moments  # type: ignore[union-attr]
        inverter = functools.partial(transmitter_rows, xp, level_terms(hierarchy))
    else:
        # Receptors that each hold so many molecules can be no more than those allow.
        held = np.compress(hierarchy.marks[0][which], hierarchy.graph.bound).min()
        size, moments = occupancies, counts.marked[:, :, which]
        most = (totals - 1) // held if held else size
        inverter = functools.partial(receptor_rows, xp, which)
    if found.rule is not None:
        rows, between = interpolated(found, counts, moments[:, :, None], enough)
    else:
        flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), counts)
        weights = (np.repeat(x, times) for x in (found.weight, found.contrast))
        rows = Rows(flat, np.tile(np.arange(times), len(found.weight)), *weights)
        between = np.zeros(times)
    inverter = functools.partial(inverter, receptors, size, enough)
    values, errors, contrast = mixture(xp, rows, inverter, (times, size), most)
    errors += enough  # the share of the tolerance that time steps take
    mixing = found.error(xp, contrast) + between
    return Pmf(values, errors + mixing), Errors(errors.max(), mixing.max())


@_light
def filter_moments(
    xp: Any, found: Histories, times: int, each: TwinMoments
) -> tuple[MembraneMoments, Errors]:
    """Mix the filter's moments. The errors are relative, in its mean and its std."""
    fine, rough = (x[:, :times] for x in each)
    mean, variance, third = mixed_moments(xp, found.weight, fine)
    other = mixed_moments(xp, found.weight, frozen(rough))
    mean_and_variance = frozen((mean[:, 0], variance[:, 0]))
    order = relative_change(xp, mean_and_variance, [x[:, 0] for x in other[:2]])
    spread = (
        xp.maximum(mean_and_variance[1], FAINT * mean_and_variance[1].max()) + 1e-290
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
