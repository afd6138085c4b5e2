"""The mean field from the first release on, as piecewise polynomials."""

from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..model._parameters import Synapse
from ..numerics._control import LoadController, just_after
from ..numerics._tuning import tuned_jit
from ._collocation import Cleft, FluxCollocation, chebyshev_sum, cleft_field
from ._kinetics import Kinetics, ReleaseTrain
from ._modes import MODES

# The first step after a release, in units of a² / D. Until then the density at the
# receptors is below 1e-25 of the vesicle's mean density.
_FIRST_STEP = 0.004
# The most steps, in all and for each release. They size the dense output, and were chosen
# by trial. A solve that needs more is refused with the message below.
_BASE_STEPS, _STEPS_PER_RELEASE = 400, 300
# So few times, as in one step of the CME, are compared with every knot. A search would
# compile to a loop.
_FEW_TIMES = 16

FAILED = (
    "the mean field could not be integrated: its rates and times span more orders of "
    "magnitude than float64 can follow. Check the units (ms and µm) of the constants"
)


class Trajectory(NamedTuple):
    """The mean field at any time up to its end, as a Chebyshev series for each step."""

    knots: Float[Array, "steps+1"]
    curves: Float[Array, "steps 4 terms"]  # solute, occupied, crowding, bound
    state_series: Float[Array, "steps states terms"]
    mode_series: Float[Array, "steps modes terms"]
    mixed_pair_rate: Float[Array, ""]
    failed: Bool[Array, ""]

    def solute(self, t: Any) -> Array:
        return self._curve(t, 0)

    def occupied(self, t: Any) -> Array:
        """The receptors that are open."""
        return self._curve(t, 1)

    def transmitters(self, t: Any) -> Array:
        return self.solute(t) + self._curve(t, 3)

    def crowding(self, t: Any) -> Array:
        """The density at the receptors over the mean density. It scales all binding."""
        return self._curve(t, 2)

    def states(self, t: Float[Array, "time"]) -> Float[Array, "time states"]:
        step, x = self._locate(t)
        counts = chebyshev_sum(self.state_series[step], x[:, None])
        return counts * (counts >= 0)

    def pair_rate(self, t: Any) -> Array:
        return self.mixed_pair_rate * self.crowding(t)

    def modes(self, t: Float[Array, "time"]) -> Float[Array, "time modes"]:
        step, x = self._locate(t)
        return chebyshev_sum(self.mode_series[step], x[:, None])

    def _curve(self, t: Any, which: int) -> Array:
        step, x = self._locate(t)
        value = chebyshev_sum(self.curves[step, which], x)
        # Rounding can leave a hair below 0. Unlike `maximum`, this has a slope at 0.
        return value * (value >= 0)

    def _locate(self, t: Any) -> tuple[Array, Array]:
        """The step that each time falls in, and its place there from −1 to 1."""
        xp = np if isinstance(self.knots, np.ndarray) else jnp
        t = xp.asarray(t)
        if t.size <= _FEW_TIMES:
            found = xp.sum(self.knots.reshape(*(1,) * t.ndim, -1) <= t[..., None], -1)
        else:
            found = xp.searchsorted(self.knots, t, side="right")
        step = xp.clip(found - 1, 0, xp.sum(self.knots < np.inf) - 2)
        start, end = self.knots[step], self.knots[step + 1]
        return step, xp.clip(2 * (t - start) / (end - start) - 1, -1, 1)


def integrate(synapse: Synapse, until: Any) -> Trajectory:
    """The mean field that gives the CME its pair rate."""
    return trajectory(
        Kinetics.of(synapse), ReleaseTrain.successful(synapse.release), until
    )


def controller(mixing: Any, train: ReleaseTrain) -> LoadController:
    """The step control for any solve that releases drive, in a cleft with this D / a²."""
    first_step = lax.stop_gradient(_FIRST_STEP / mixing)
    return LoadController(jnp.asarray(train.times), first_step)


@tuned_jit(3)
def trajectory(
    kinetics: Kinetics, train: ReleaseTrain, until: Any, modes: bool = False
) -> Trajectory:
    """Integrate the reaction-diffusion equation, keeping the `modes` for a profile.

    It has forward derivatives only.
    """
    control = controller(kinetics.mixing, train)
    zero = jnp.zeros(())
    rest = kinetics.receptors * kinetics.chain.at_rest(kinetics.graph)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(cleft_field),
        FluxCollocation(MODES if modes else 0),
        t0=zero,
        t1=just_after(until),
        dt0=control.first_step,
        y0=Cleft(jnp.zeros(MODES), zero, rest[1:], zero),
        args=(kinetics, train),
        saveat=diffrax.SaveAt(dense=True),
        stepsize_controller=control,
        adjoint=diffrax.ForwardMode(),
        max_steps=_BASE_STEPS + _STEPS_PER_RELEASE * len(train.times),
        throw=False,
    )
    dense = solution.interpolation
    # Steps that were not taken are filled with infinities.
    series = jnp.where(jnp.isfinite(dense.ts[1:, None, None]), dense.infos["curves"], 0)
    solute, crowding, others = series[:, 0], series[:, 1], series[:, 2:]
    first = (-others.sum(1)).at[:, 0].add(kinetics.receptors)
    states = jnp.concatenate([first[:, None], others], axis=1)
    weights = np.array([np.sign(kinetics.conductances), kinetics.graph.bound])
    occupied, bound = jnp.einsum("ws,nst->wnt", weights, states)
    return Trajectory(
        lax.stop_gradient(dense.ts),
        jnp.stack([solute, occupied, crowding, bound], axis=1),
        states,
        dense.infos["modes"],
        kinetics.mixed_pair_rate,
        solution.result != diffrax.RESULTS.successful,
    )
