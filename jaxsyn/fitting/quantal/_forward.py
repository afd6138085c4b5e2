"""The exact likelihood of amplitudes, by the forward algorithm over the filled sites.

Both refilling and release are a thinning, in which each of n things goes with a chance c:

    after(m) = Σ_k before(m + k) C(m + k, k) c^k (1 − c)^m

With C(m + k, k) = (m + k)! / (m! k!), that is a correlation of before(n) n! with c^k / k!. So a
stimulus needs no table of binomials, and every sweep can have its own times at no cost.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, Float

from ...numerics._light import Values
from ...terminal._sites import Chances
from ._layout import REST, StimulusRows
from ._terminal import LEVEL_WEIGHTS, Terminal

# Each size of the arrays over the sites is one compiled program, whose cost is its square.
_SIZES = (16, 40, 104, 208, 320, 504)
_UNROLLED = 8  # terms of a correlation in one pass; it divides each size
_TINY = 1e-200  # is added to a chance, so that its logarithm has a derivative at 0
# No number of quanta makes a response less likely than e^−230 of what the best one does. So a
# wild outlier costs much, but leaves the likelihood finite.
_LEAST_LOG_DENSITY = -230.0
# A thinning leaves out counts that are less likely than this, and stops at terms that add less
# than e^−40 of the largest.
_IMPOSSIBLE, _NEGLIGIBLE = 1e-40, -40.0
_ROWS = "rows"  # the name of that axis of a block
_KEEP_SUMS = jax.checkpoint_policies.save_only_these_names("sums")


class ForwardShape(NamedTuple):
    """What fixes the shapes of the likelihood's arrays."""

    size: int  # above the number of sites
    depletes: bool
    sweeps_differ: bool
    skewed: bool

    @classmethod
    def of(
        cls, sites: int, depletes: bool, sweeps_differ: bool, skewed: bool = True
    ) -> "ForwardShape":
        return cls(min(x for x in _SIZES if x > sites), depletes, sweeps_differ, skewed)


def block_log_likelihood(
    program: ForwardShape, each: Terminal, block: StimulusRows
) -> Array:
    """The log-likelihood of a block's sweeps, for constants that are given at each stimulus."""
    of_row = functools.partial(_row, program, lax.stop_gradient(each.sites[0, 0]))
    return jax.vmap(of_row, axis_name=_ROWS)(each, block).sum()


def _row(
    program: ForwardShape, sites: Array, each: Terminal, row: StimulusRows
) -> Array:
    counts = jnp.arange(program.size, dtype=float)
    factors, weights = jnp.ones((len(row.gap), 1)), np.ones(1)
    if program.sweeps_differ:
        factors, weights = jnp.asarray(each.sweep_factors()), LEVEL_WEIGHTS
    filled_sites, empty_sites = (
        _Counts.of(x, sites) for x in (counts, sites - counts[::-1])
    )

    # The gradient stores the correlations alone, and computes all else again.
    @functools.partial(jax.checkpoint, policy=_KEEP_SUMS, prevent_cse=False)
    def at_stimulus(left: Array, step: tuple) -> tuple[Array, Array]:
        """`left` holds the chance of each number of filled sites, for each sweep factor."""
        terminal, stimulus, chance, factor = step
        logs = stimulus.seen * terminal.log_densities(
            stimulus.value, factor, counts, program.skewed
        )
        logs = jnp.where(counts[None] <= sites, logs, -jnp.inf)
        top = lax.stop_gradient(logs.max(axis=1, keepdims=True))
        logs = jnp.maximum(logs - top, _LEAST_LOG_DENSITY)
        if not program.depletes:
            total = jnp.exp(logs + _log_binomial(filled_sites, empty_sites, chance))
            return left, top[:, 0] + jnp.log(total.sum(axis=1))
        empty = _thinned(left[:, ::-1], empty_sites, filled_sites, chance.refill)
        left = _thinned(
            empty[:, ::-1], filled_sites, filled_sites, chance.release, logs
        )
        total = left.sum(axis=1, keepdims=True)
        return left / total, (top + jnp.log(total))[:, 0]

    full = jnp.tile(counts == sites, (len(weights), 1)).astype(float)
    logs = lax.scan(at_stimulus, full, (each, row, each.chances(row), factors))[1]
    # A sweep keeps its factor, so the factors are mixed only at its end.
    sweep = jnp.cumsum(row.gap == REST) - 1
    sums = jax.ops.segment_sum(logs, sweep, len(sweep))
    return logsumexp(sums + np.log(weights)[None], axis=1).sum()


class _Counts(NamedTuple):
    """The count that each place of an array stands for, and what a thinning needs of it."""

    number: Float[Array, "1 size"]
    possible: Array
    log_scale: Array
    log_factorial: Float[Array, "1 size"]  # of n! / scale^n, which stays within float64

    @classmethod
    def of(cls, counts: Array, sites: Array) -> "_Counts":
        n = jnp.clip(counts, 0, sites)[None]
        log_scale = jnp.log(sites) - 1
        return cls(n, n == counts[None], log_scale, gammaln(n + 1) - n * log_scale)

    def log_power(self, chance: Values) -> Array:
        """The logarithm of (scale × chance)^n / n!."""
        # This undoes rounding, and keeps XLA from adding the tiny number to the 1 of 1 − chance.
        chance = jnp.where(chance < 0, 0, chance)
        logs = self.number * jnp.log(chance + _TINY) - self.log_factorial
        return jnp.where(self.possible, logs, -jnp.inf)


def _log_binomial(filled: _Counts, empty: _Counts, chance: Chances) -> Array:
    """The log-chance of each number of vesicles, where all sites are filled."""
    of_all = filled.log_factorial[0, -1]
    kept = empty.log_power(1 - chance.release)[:, ::-1]
    return of_all + filled.log_power(chance.release) + kept


def _thinned(
    before: Array,
    things: _Counts,
    gone: _Counts,
    chance: Array,
    log_weights: Array | float = 0.0,
) -> Array:
    """The chances of the counts after a thinning, in which k that go may have a weight."""
    logs = jnp.broadcast_to(gone.log_power(chance) + log_weights, before.shape)
    # From one k to the next, a binomial of n falls faster than a Poisson of n c / (1 − c).
    most = jnp.where(before > _IMPOSSIBLE, things.number, 0).max()
    odds = jnp.log((most + _TINY) / jnp.maximum(1 - chance, _TINY)) - gone.log_scale
    bound = logs + gone.number * odds
    matters = bound >= bound.max(axis=1, keepdims=True) + _NEGLIGIBLE
    last = jnp.minimum(jnp.where(matters, gone.number, 0).max(), most)
    # Rows that stop together keep one counter, so their slices need no gather.
    turns = lax.pmax(last.astype(int), _ROWS) // _UNROLLED + 1
    sums = _correlate(before * jnp.exp(things.log_factorial), jnp.exp(logs), turns)
    return checkpoint_name(sums, "sums") * jnp.exp(things.log_power(1 - chance))


def _shifted(signal: Array) -> Callable[[Array], list[Array]]:
    """A function that gives signal[m + k] for each k of one turn."""
    size = signal.shape[1]
    padded = jnp.pad(signal, ((0, 0), (0, size)))

    def of_turn(turn: Array) -> list[Array]:
        part = lax.dynamic_slice_in_dim(padded, turn * _UNROLLED, size + _UNROLLED, 1)
        return [part[:, k : k + size] for k in range(_UNROLLED)]

    return of_turn


def _correlation(signal: Array, kernel: Array, turns: Array) -> Array:
    """Σ_k signal[m + k] kernel[k] along each row. An FFT would lose the small chances."""
    shifted = _shifted(signal)

    def add_terms(turn: Array, sums: Array) -> Array:
        weights = lax.dynamic_slice_in_dim(kernel, turn * _UNROLLED, _UNROLLED, 1)
        for k, part in enumerate(shifted(turn)):
            sums += part * weights[:, k : k + 1]
        return sums

    return lax.fori_loop(0, turns, add_terms, jnp.zeros_like(signal))


def _pull_back(inputs: tuple[Array, ...], slope: Array) -> tuple[Array, Array, None]:
    """Both derivatives are correlations too. Autodiff would store every term instead."""
    signal, kernel, turns = inputs
    shifted = _shifted(signal)

    def set_terms(turn: Array, sums: Array) -> Array:
        terms = jnp.einsum("lkm,lm->lk", jnp.stack(shifted(turn), axis=1), slope)
        return lax.dynamic_update_slice_in_dim(sums, terms, turn * _UNROLLED, 1)

    by_kernel = lax.fori_loop(0, turns, set_terms, jnp.zeros_like(kernel))
    return _correlation(slope[:, ::-1], kernel, turns)[:, ::-1], by_kernel, None


_correlate = jax.custom_vjp(_correlation)
_correlate.defvjp(lambda *inputs: (_correlation(*inputs), inputs), _pull_back)
