"""The public call for the mean field, and its result."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..calls._door import checked_synapse
from ..calls._guards import (
    check_size,
    checked_numbers,
    checked_times,
    refuse_if,
)
from ..calls._progress import shows_progress, track
from ..calls._summary import describe
from ..calls._warnings import warn
from ..diffusion._cleft import FAILED, empty_cleft, evolve, with_vesicle
from ..diffusion._collocation import FINEST, Cleft, density
from ..diffusion._kinetics import Kinetics, ReleaseTrain
from ..diffusion._modes import shapes
from ..model._parameters import (
    Synapse,
    is_spatial,
    scatters,
    scheme_of,
    schemes_of,
    state_names,
)
from ..model._release import Release
from ..model._times import Numbers
from ..numerics._derivatives import transformable
from ..numerics._light import Values, frozen, namespace
from ..numerics._precision import has_tracer, in_float64, is_traced
from ..numerics._tuning import tuned_jit
from .driver._legs import Legs
from .spatial._engine import SpatialEngine
from .spatial._reading import OPEN


class MeanField(eqx.Module):
    """The solution of the reaction-diffusion equation, with receptors that saturate.

    Attributes:
        ts: The times, in ms.
        occupied: The expected number of open receptors at each time.
        transmitters: The expected number of molecules in the cleft, solute or bound.
        pair_rate: The binding rate of one molecule and one free receptor, in 1/ms. For
            a scheme it is that of the first step that binds. With a geometry or
            populations it is that for a molecule which is spread over the whole cleft.
        synapse: The synapse that was solved.
        states: The expected number of receptors in each state, by the state's name. The
            paper's receptor has the states R and O. Those of populations are named like
            "AMPA.O".
        populations: The expected number of open receptors of each population, by its name.
            It is empty in the paper's closed box.
    """

    ts: Float[Array, "time"]
    occupied: Float[Array, "time"]
    transmitters: Float[Array, "time"]
    pair_rate: Float[Array, "time"]
    synapse: Synapse
    states: dict[str, Float[Array, "time"]] = eqx.field(default_factory=dict)
    populations: dict[str, Float[Array, "time"]] = eqx.field(default_factory=dict)

    @in_float64
    def concentration(self, x: Numbers) -> Float[Array, "time x"]:
        """The profile c(x, t) of the solute molecules across the cleft of one contact.

        At the instant of a release the vesicle is a point at x = 0, and is left out.

        Args:
            x: Distances from the presynaptic wall, in µm, up to the cleft's width.

        Returns:
            The molecules per µm, with a row for each time and a column for each distance.

        Examples:
            >>> field = js.mean_field(js.presets.S0, [1.0])
            >>> round(float(field.concentration([0.01])[0, 0]), -2)
            36200.0
        """
        synapse = checked_synapse(self.synapse)
        check_size("the profile", self.ts.size * np.size(x), "ask for fewer points")
        x = checked_numbers("x", x).reshape(-1)
        inside = (x >= 0) & (x <= synapse.cleft_width * (1 + 1e-6))
        x = refuse_if(x, ~inside, "x must be from 0 to cleft_width (µm)")
        kinetics, width = Kinetics.of(synapse), synapse.cleft_width
        clefts = _clefts(
            kinetics, synapse.release, checked_times(self.ts), with_modes=True
        )
        return _profile(kinetics, clefts, x / width) / width

    def __repr__(self) -> str:
        return describe(self, self.ts, occupied=self.occupied)


@in_float64
def mean_field(synapse: Synapse, ts: Numbers) -> MeanField:
    """Expected occupancy and transmitter count, by the reaction-diffusion equation.

    It is differentiable in every constant, and the counts may be fractions. Each
    release counts at its mean size, failures included. Receptors saturate, so that is not
    the mean response to a random release, and a warning says so.

    Args:
        synapse: The synapse.
        ts: Increasing times, in ms.

    Returns:
        The open receptors, the transmitters and the count of each state, at each time.

    Examples:
        >>> field = js.mean_field(js.presets.S0, [1.0])
        >>> round(float(field.occupied[0]), 1)
        52.4
    """
    field = at_mean_size(synapse, ts)
    if synapse.release.is_random or scatters(synapse):
        warn(
            "this release is random, and mean_field gives every vesicle its mean size "
            "and place, failures included. Receptors saturate, so that is not the mean response; "
            "jaxsyn.solve(synapse, ts).occupied.mean is"
        )
    return field


@in_float64
@shows_progress
def at_mean_size(synapse: Synapse, ts: Numbers) -> MeanField:
    """`mean_field` without its warning, for those who want vesicles of the mean size."""
    solved, ts = checked_synapse(synapse), checked_times(ts)
    if is_spatial(solved):
        return _along_the_wall(synapse, SpatialEngine(solved, 1.0), ts)
    kinetics = Kinetics.of(solved)
    check_size(
        "the states", len(ts) * len(kinetics.conductances), "ask for fewer times"
    )
    cleft = _clefts(kinetics, synapse.release, ts, with_modes=False)
    xp = namespace(cleft, kinetics)
    counts = xp.vstack([kinetics.receptors - cleft.states.sum(1), cleft.states.T])
    # Rounding can leave a hair below 0. Unlike `maximum`, this has a slope at 0.
    counts, solute, crowding = (
        x * (x >= 0)
        for x in (counts, cleft.solute + kinetics.resting_solute, cleft.crowding)
    )
    counts, solute = solved.contacts * counts, solved.contacts * solute
    curves = jax.device_put(
        (
            ts,
            np.sign(kinetics.conductances) @ counts,
            solute + np.array(kinetics.graph.bound, float) @ counts,
            kinetics.mixed_pair_rate * crowding,
        )
    )
    states = dict(
        zip(scheme_of(synapse).states, jax.device_put(list(counts)), strict=True)
    )
    return MeanField(*curves, synapse, states)  # type: ignore[call-arg]


def _along_the_wall(synapse: Synapse, engine: SpatialEngine, ts: Values) -> MeanField:
    found = engine.mean_field(ReleaseTrain.expected(engine.synapse.release).sizes, ts)
    means = synapse.contacts * found.reading.counts[:, 0, :, :, 0]
    left = synapse.contacts * found.reading.left[:, 0, 0]
    schemes = schemes_of(engine.synapse)
    states = [
        means[:, i, j]
        for i, x in enumerate(schemes.values())
        for j in range(len(x.states))
    ]
    opened = {name: means[:, i, OPEN] for i, name in enumerate(schemes)}
    first = zip(engine.kinetics.rates[0], engine.kinetics.graphs[0].taken, strict=True)
    pair_rate = next((rate for rate, taken in first if taken > 0), 0.0) + 0 * ts
    curves = jax.device_put((ts, sum(opened.values()), left, pair_rate))
    named = dict(zip(state_names(synapse), jax.device_put(states), strict=True))
    return MeanField(*curves, synapse, named, jax.device_put(opened))  # type: ignore[call-arg]


def _clefts(
    kinetics: Kinetics, release: Release, ts: Values, with_modes: bool
) -> Cleft:
    """The cleft at each time, with every spike's vesicles at their mean number and size."""
    train = ReleaseTrain.expected(release)
    if is_traced(kinetics, train, ts):
        # Traced numbers go in one by one, so that derivatives are taken in those that vary.
        traced = [list(x) if has_tracer(x) else None for x in train]
        follow = functools.partial(_scanned, with_modes)
        clefts, failed = transformable(follow, (kinetics, traced), frozen(train), ts)
        return refuse_if(clefts, failed, FAILED)
    cleft, pieces = _empty_cleft(kinetics), []
    every, sizes = np.concatenate([[0], train.times, ts]), np.append(train.sizes, 0)
    for leg in track(
        list(map(Legs._make, zip(*Legs.of(train.times, ts), strict=True)))
    ):
        times = leg.times(every, len(train.times))
        cleft, (saved, failed) = _leg(
            with_modes, kinetics, cleft, sizes[leg.event], *times
        )
        saved = refuse_if(saved, failed, FAILED)
        pieces.append(
            jax.tree.map(lambda x, n=leg.saved: np.asarray(x)[:n].copy(), saved)
        )
    return jax.tree.map(lambda *each: np.concatenate(each), *pieces)


_empty_cleft = tuned_jit(short_runs=True)(empty_cleft)


@tuned_jit(0)
def _leg(
    with_modes: bool,
    kinetics: Kinetics,
    cleft: Cleft,
    size: Array,
    t0: Array,
    ts: Array,
) -> tuple[Cleft, tuple[Cleft, Array]]:
    cleft = with_vesicle(kinetics, cleft, size * kinetics.transmitters)
    saved, course = evolve(kinetics, cleft, ts - t0, FINEST)
    end = jax.tree.map(lambda x: x[-1], saved)
    return end, (saved if with_modes else saved._replace(modes=None), course.failed)  # type: ignore[arg-type]


@tuned_jit(0)
def _scanned(
    with_modes: bool, constants: tuple, train: ReleaseTrain, ts: Array
) -> tuple[Cleft, Array]:
    kinetics, traced = constants
    times, sizes = (
        x if y is None else jnp.stack(y) for x, y in zip(train, traced, strict=True)
    )
    legs, every = Legs.of(train.times, ts), jnp.concatenate([jnp.zeros(1), times, ts])

    def follow(cleft: Cleft, leg: Legs) -> tuple[Cleft, tuple[Cleft, Array]]:
        size = jnp.append(sizes, 0)[leg.event]
        return _leg(with_modes, kinetics, cleft, size, *leg.times(every, len(times)))

    saved, failed = jax.lax.scan(follow, empty_cleft(kinetics), legs)[1]
    return jax.tree.map(lambda x: x[legs.of_times(len(ts))], saved), failed.any()


@jax.jit
def _profile(
    kinetics: Kinetics, clefts: Cleft, depths: Array
) -> Float[Array, "time depths"]:
    def at(depth: Array) -> Array:
        level, others = clefts.modes[:, 0], clefts.modes[:, 1:]
        age = kinetics.mixing * clefts.age
        smooth = density(depth, age, clefts.fresh, level, clefts.solute)
        return kinetics.resting_solute + smooth + others @ shapes(depth)[1:]

    return jnp.maximum(jax.lax.map(at, depths).T, 0)
