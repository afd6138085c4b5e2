"""The operator product beside a compiled loop, and its share of a solve. Needs Numba."""

import jax
import numba
import numpy as np

import jaxsyn as js
from benchmarks.measure import report, timed
from benchmarks.scaling import work
from benchmarks.solve import S0_TIMES
from jaxsyn.cme.windows._generator import columns
from jaxsyn.cme.windows._pair_rate import Hyperbola
from jaxsyn.cme.windows._rates import Rates
from jaxsyn.cme.windows._series import Series
from jaxsyn.cme.windows._tiles import Region, advance
from jaxsyn.cme.windows._walk import Walk
from jaxsyn.diffusion._kinetics import Kinetics
from jaxsyn.numerics._tuning import tuned_jit

ROWS, TERMS, TOP, LEFT = 385, 200, 1500.0, 25.0


@numba.njit(fastmath=True)
def product(source, target, stay, bind, unbind, decay, width):
    """The plain stencil: a flat vector with a spare row at each end, four diagonals."""
    here, left, right = source[width:], source[width - 1 :], source[width + 1 :]
    out = target[width:]
    for i in range(stay.size):
        out[i] = (
            stay[i] * here[i]
            + bind[i] * left[i]
            + unbind[i] * right[i]
            + decay[i] * source[i]
        )


@numba.njit
def products(a, b, diagonals, width):
    for _ in range(TERMS // 2):
        product(a, b, *diagonals, width)
        product(b, a, *diagonals, width)


def stencil():
    """Both on a window of S0. Ours is a whole term of the series, with all its sums."""
    s = js.presets.S0
    capacity = js.solve(s, S0_TIMES).plan.capacity
    width, states = capacity.columns, ROWS * capacity.columns
    vectors = np.random.default_rng(0).random((2, states + 2 * width))
    diagonals = tuple(np.full((4, states), 0.25))
    loop, _ = timed(lambda: products(*vectors, diagonals, width), repeats=30)

    @tuned_jit(in_place=True)
    def series(fields, kinetics, region, pair_rate, walk, negligible):
        operator = columns(kinetics, None, 0.0, LEFT + np.arange(width), LEFT + width)
        terms = Series.of(operator, pair_rate, walk)
        return advance(fields, capacity, region, terms, 0.04, negligible, True)

    arguments = jax.device_put(
        (
            vectors[0, :states].reshape(1, ROWS, width),
            Rates.of(Kinetics.of(s)),
            Region(TOP, ROWS // capacity.tile_rows, width, 0, 0),
            Hyperbola(3.7e-3, 1e-4, 1e-4),
            Walk(2500.0, 500.0, TERMS),
            -1.0,  # so every tile takes every term
        )
    )
    ours, compiling = timed(lambda: series(*arguments), repeats=30)
    assert series(*arguments).work == states * TERMS
    whole, _ = timed(lambda: js.solve(s, S0_TIMES))
    each = 1e9 / (states * TERMS)
    share = ours / (states * TERMS) * work(s, S0_TIMES) / whole
    return (
        f"one operator product: {loop / ours:.2f} of the compiled loop's speed "
        f"({ours * each:.2f} ns a state against {loop * each:.2f}); products are "
        f"{share:.0%} of a solve of S0; compiling {compiling:.1f} s"
    )


def main():
    report(stencil)


if __name__ == "__main__":
    main()
