"""The distribution of a synapse's state over time."""

from collections.abc import Mapping

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..calls._guards import checked_times
from ..calls._progress import shows_progress
from ..calls._summary import describe, is_plain
from ..model._errors import InputError
from ..model._numbers import is_number
from ..model._parameters import Synapse, has_ambient, state_names
from ..model._times import Numbers
from ..numerics._precision import in_float64, is_traced, on_demand
from ._choice import Method, engine_for, shared_out, windows_for
from ._contacts import convolved, of_contacts, summed
from ._distribution import Conducting, Distribution, Pmf, PmfSource, Pools
from ._engine import PopulationSolution, Windows
from ._plan import Plan
from .cumulants._distributions import Revisit
from .windows._engine import WindowEngine


class _WithAmbient(PmfSource):
    def make(self) -> Pmf:
        raise InputError(
            "with ambient transmitter, the transmitters have moments but no pmf; use their mean "
            "and std, or simulate"
        )


class Solution(eqx.Module):
    """The solution of the chemical master equation.

    Attributes:
        ts: The times, in ms.
        occupied: The distribution of the number of open receptors.
        states: The distribution of each state's count, by the state's name. The paper's
            receptor has the states R and O. Those of populations are named like "AMPA.O".
        conducting: The moments of the sum of conductance × count over all states.
        method: The engine that ran: "windows", "cumulants", or the approximate "spatial".
        lost_mass: The probability that has left the windows by each time. It is 0 for
            cumulants.
        synapse: The synapse that was solved.
        plan: The array sizes, or the order, that were used.
        tolerance: The error that was allowed.
        populations: The same distributions for each population, by its name. It is empty
            unless the spatial engine ran.
    """

    ts: Float[Array, "time"]
    occupied: Distribution
    states: dict[str, Distribution]
    conducting: Conducting
    method: str = eqx.field(static=True)
    lost_mass: Float[Array, "time"]
    synapse: Synapse
    plan: Plan
    tolerance: float = eqx.field(static=True)
    _transmitters: Distribution | Revisit
    _windows: Windows | None
    populations: Mapping[str, PopulationSolution] = eqx.field(default_factory=dict)
    _pools: Pools | None = None

    @property
    def error(self) -> Float[Array, "time"]:
        """The l1 error of `occupied.pmf` at each time, from every approximation of the solver.

        Every distribution has its own `error` too.
        """
        return self.occupied.error  # type: ignore[return-value]

    @on_demand
    def transmitters(self) -> Distribution:
        """The distribution of molecules that are still in the cleft, solute or bound.

        If cumulants ran, the first use solves again, and so does that of its pmf. With
        ambient transmitter it has moments, but no pmf.
        """
        found = self._transmitters
        one = found.transmitters() if isinstance(found, Revisit) else found
        if has_ambient(self.synapse):
            one = eqx.tree_at(lambda x: x._pmf, one, _WithAmbient())
        return summed(one, self.synapse.contacts)

    @on_demand
    def windows(self) -> Windows:
        """The window that was in use at each time, for two-state receptors.

        If cumulants ran, the first use of this attribute solves again on windows.
        """
        if self._windows is not None:
            return self._windows
        engine = self._on_windows("the method of windows")
        return engine.distributions(checked_times(self.ts)).windows  # type: ignore[return-value]

    @in_float64
    def joint(self, t: Numbers) -> Float[Array, "transmitters+1 receptors+1"]:
        """The joint distribution of transmitters and occupied receptors at one time.

        A solution stores no joint distributions, so this solves on windows up to `t`.
        It works only for two-state receptors.

        Args:
            t: A time in ms. It need not be one of `ts`.

        Returns:
            P(n, o), with a row for each number of transmitters n and a column for each
            number of occupied receptors o.

        Examples:
            >>> joint = np.asarray(js.solve(js.presets.S0, [1.0]).joint(1.0))
            >>> joint.shape, round(float(joint.sum()), 6)
            ((2001, 204), 1.0)
        """
        if np.ndim(t):
            raise InputError("t must be one time, in ms; call joint once for each")
        t = checked_times(t, "t")[0]
        one = self._on_windows("the joint distribution").joint(t, len(self.ts))
        if self.synapse.contacts == 1:
            return one
        return jax.device_put(convolved(one, self.synapse.contacts, [0, 1]))

    def _on_windows(self, what: str) -> WindowEngine:
        remedy = "use states and transmitters, or simulate"
        tolerance = shared_out(self.tolerance, self.synapse)
        return windows_for(self.synapse, tolerance, self.plan, what, remedy)

    def __repr__(self) -> str:
        plain = not isinstance(self.occupied._pmf, PmfSource) and is_plain(self.error)
        note = f"error {np.max(np.asarray(self.error)):.1e}" if plain else ""
        return describe(self, self.ts, note, occupied=self.occupied.mean)


@in_float64
@shows_progress
def solve(
    synapse: Synapse,
    ts: Numbers,
    *,
    tolerance: float | None = None,
    plan: Plan | None = None,
    method: Method = None,
) -> Solution:
    """The exact distributions of open receptors, of every state, and of transmitters.

    Args:
        synapse: The synapse. Its counts must be whole numbers.
        ts: Increasing times, in ms.
        tolerance: The l1 error that is allowed, from 1e-12 to 1e-2. By default it is 1e-7
            for two states, 1e-5 for more, and 1e-2 for a long train. For the spatial engine it
            is the relative error of the mean and the std, by default 0.02. The default l1 error is
            allowed to each of several contacts.
        plan: A result of `jaxsyn.plan`. Under `jit`, `vmap` and `grad` it is needed for
            windows, and whenever the two counts are traced.
        method: The engine, "windows" or "cumulants". The default is windows for two
            states, vesicles of one size and up to five uncertain releases, and cumulants
            otherwise. If cumulants cannot meet the tolerance, two states fall back to
            windows, and a scheme gets a warning. A geometry, populations or uptake need the
            approximate engine, "spatial".

    Returns:
        The distributions at each time, with their error.

    Examples:
        >>> solution = js.solve(js.presets.AMPA, [0.6])
        >>> round(float(solution.occupied.mean[0]), 1)
        70.4
    """
    engine = engine_for(synapse, "distributions", method, tolerance, plan)
    times = checked_times(ts)
    found = of_contacts(engine.distributions(times), synapse.contacts)
    if found.method != "spatial":
        tolerance = tolerance or synapse.contacts * engine.tolerance
    return Solution(
        ts=jax.device_put(times),
        occupied=found.occupied,
        states=dict(zip(state_names(synapse), found.states, strict=True)),
        conducting=found.conducting,
        method=found.method,
        lost_mass=found.lost,
        synapse=synapse,
        plan=found.plan,
        tolerance=tolerance or engine.tolerance,
        _transmitters=found.transmitters,
        _windows=found.windows,
        populations=found.populations or {},
        _pools=found.pools,
    )


@in_float64
@shows_progress
def plan(
    synapse: Synapse,
    ts: Numbers,
    *,
    tolerance: float | None = None,
    headroom: float = 1.0,
    method: Method = None,
) -> Plan:
    """Fix the array sizes and the order, for solves under `jit`, `vmap` and `grad`.

    The plan is tried on `synapse`. It then serves other constants without compiling
    again. A synapse whose distribution outgrows the plan's window raises an error, and
    one that needs a higher order gives a warning.

    Args:
        synapse: A synapse of plain numbers, like those that will be solved.
        ts: Increasing times in ms, up to the latest that will be asked for.
        tolerance: The tolerance that will be used.
        headroom: A factor, from 1 to 100, that widens the window. Even at 1 there is room
            for distributions up to twice as wide, within what the counts allow.
        method: The one engine to plan for, "windows" or "cumulants". By default each
            call runs on the engine that it would choose without a plan.

    Returns:
        The plan, to pass to `solve`, `psp` and `autocovariance`.

    Examples:
        >>> js.plan(js.presets.AMPA, [1.0, 10.0]).distributions.order
        4
    """
    if not (is_number(headroom) and 1 <= headroom <= 100):
        raise InputError(f"headroom must be from 1 to 100, but it is {headroom!r}")
    if is_traced(synapse, ts):
        raise InputError("make the plan outside jit, vmap and grad, and pass it in")
    engine = engine_for(synapse, "moments", method, tolerance, None)
    return engine.planned(checked_times(ts), headroom)
