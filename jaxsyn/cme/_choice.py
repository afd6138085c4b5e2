"""The choice of the engine that runs, and of its tolerance."""

import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import Literal, TypeVar

import numpy as np

from ..calls._door import checked_synapse
from ..calls._guards import checked
from ..model._errors import InputError, check_known, check_type
from ..model._parameters import Membrane, Synapse, has_two_states, is_spatial
from ..numerics._light import Values, frozen
from ..numerics._precision import has_tracer, is_traced
from ._engine import Apportioned, Distributions, Engine, Filtered, Lagged
from ._filtered import HistoryMoments, MembraneFilter, MembraneMoments, Sources
from ._plan import Plan
from .cumulants._distributions import distributions
from .cumulants._engine import CumulantEngine, Missed, train_of
from .driver._sizes import varies_in_size
from .spatial._engine import SpatialEngine
from .windows._engine import WindowEngine

T = TypeVar("T")
Method = Literal["windows", "cumulants", "spatial"] | None
Wanted = Literal["distributions", "moments"]

# The defaults. A scheme's is looser, since each further order costs it many more terms.
TWO_STATE_TOLERANCE, SCHEME_TOLERANCE = 1e-7, 1e-5
# Those of a train with too many histories to follow each. Its moments come from merged
# histories, and its pmfs from a few real ones, whose error falls far more slowly.
LONG_TRAIN_TOLERANCES = {"moments": 1e-4, "distributions": 1e-2}
_TOLERANCES = 1e-12, 1e-2  # the least and the greatest that a user may ask for
# The default and the greatest for the spatial engine, whose own error is near 1%.
SPATIAL_TOLERANCE, _LOOSEST_SPATIAL = 2e-2, 1.0
# Windows whose histories share a pair rate are off by about this much just after a release.
_SHARED_RATE_ERROR = 2e-2


def tolerance_for(
    synapse: Synapse, tolerance: float | None, wanted: Wanted = "distributions"
) -> float:
    """The checked tolerance, or the default for this kind of receptor and of train."""
    check_type("synapse", synapse, Synapse)
    if tolerance is None:
        if is_spatial(synapse):
            return SPATIAL_TOLERANCE
        if train_of(synapse, None).is_long:
            return LONG_TRAIN_TOLERANCES[wanted]
        return TWO_STATE_TOLERANCE if has_two_states(synapse) else SCHEME_TOLERANCE
    low, high = _TOLERANCES
    high = _LOOSEST_SPATIAL if is_spatial(synapse) else high
    if not (isinstance(tolerance, numbers.Real) and low <= tolerance <= high):
        raise InputError(
            f"tolerance must be a number from {low:g} to {high:g}, "
            f"but it is {tolerance!r}"
        )
    return tolerance


def shared_out(tolerance: float, synapse: Synapse) -> float:
    """The l1 error that each contact may have, if that of all is to be within `tolerance`."""
    return float(np.clip(tolerance / synapse.contacts, *_TOLERANCES))


def windows_for(
    synapse: Synapse, tolerance: float | None, plan: Plan | None, what: str, remedy: str
) -> WindowEngine:
    """The engine on windows, which `what` needs. A synapse that they cannot solve gets `remedy`."""
    tolerance = tolerance_for(
        synapse, TWO_STATE_TOLERANCE if tolerance is None else tolerance
    )
    if not has_two_states(synapse):
        raise InputError(
            f"{what} works only for receptors with two states, R + T <-> O, "
            f"and with no geometry or ambient transmitter; {remedy}"
        )
    if has_tracer(synapse.release):
        raise InputError(
            f"{what} does not work with a Release that is traced; {remedy}"
        )
    # The states are whole numbers, so the counts have no derivative.
    synapse = checked("synapse", synapse, Synapse)
    counts = frozen(
        {"transmitters": synapse.transmitters, "receptors": synapse.receptors}
    )
    synapse = checked_synapse(synapse.replace(**counts))
    return WindowEngine(synapse, tolerance, plan if plan and plan.capacity else None)


@dataclasses.dataclass(frozen=True)
class CumulantsFirst:
    """An `Engine` that solves by cumulants, and on any `windows` if they miss the tolerance."""

    cumulants: CumulantEngine
    windows: WindowEngine | None
    asked: float | None  # the tolerance that the user gave, if any

    @property
    def tolerance(self) -> float:
        return self.cumulants.tolerance

    def distributions(self, ts: Values) -> Distributions:
        # A tolerance that is meant for pmfs does not loosen the moments of a long train.
        for_moments = min(self.cumulants.tolerance, LONG_TRAIN_TOLERANCES["moments"])
        return self._either(
            lambda: distributions(self.cumulants, ts, for_moments),
            lambda x: x.distributions(ts),
        )

    def filtered(self, response: MembraneFilter, ts: Values) -> Filtered:
        return self._either(
            lambda: self.cumulants.filtered(response, ts),
            lambda x: x.filtered(response, ts),
        )

    def sources(self, response: MembraneFilter, ts: Values) -> Apportioned:
        return self._either(
            lambda: self.cumulants.sources(response, ts),
            lambda x: x.sources(response, ts),
        )

    def planned(self, ts: Values, headroom: float) -> Plan:
        if self.windows is None:
            for_pmfs = engine_for(
                self.cumulants.synapse, "distributions", "cumulants", self.asked, None
            )
            made = for_pmfs.distributions(ts).plan
        else:
            made = self.windows.planned(ts, headroom)
        usual = Membrane()
        response = MembraneFilter(*np.array([usual.leak_rate, usual.channel_rate]))
        effort = self.cumulants.first_effort(traced=True)
        try:
            moments = self.cumulants.best_filtered(response, ts, effort).effort
        except Missed:
            moments = None
        return dataclasses.replace(made, moments=moments)

    def lagged(self, starts: Values, targets: Values) -> Lagged:
        return self._either(
            lambda: self.cumulants.lagged(starts, targets),
            lambda x: x.lagged(starts, targets),
        )

    def _either(
        self, first: Callable[[], T], otherwise: Callable[[WindowEngine], T]
    ) -> T:
        try:
            return first()
        except Missed:
            assert self.windows is not None
        return otherwise(self.windows)


def engine_for(
    synapse: Synapse,
    wanted: Wanted,
    method: Method,
    tolerance: float | None,
    plan: Plan | None,
) -> Engine:
    """The engine that was asked for, or else the one that suits what is `wanted`.

    Windows give the distributions of the paper's model, and cumulants give everything
    else. For two states, cumulants hand over to windows if they cannot meet the tolerance.
    Only the spatial engine can take a geometry, populations or uptake. An engine solves for
    one contact.
    """
    check_type("synapse", synapse, Synapse)
    if plan is not None:
        check_type("plan", plan, Plan)
    if method is not None:
        check_known(method, ("windows", "cumulants", "spatial"), "method")
    if method == "spatial" or is_spatial(synapse):
        if method not in (None, "spatial"):
            raise InputError(
                f"the method {method!r} needs the paper's closed box, with one kind of receptor "
                "that takes no molecule away; leave the method out"
            )
        tolerance = (
            SPATIAL_TOLERANCE
            if tolerance is None
            else tolerance_for(synapse, tolerance)
        )
        return SpatialEngine(checked_synapse(synapse), tolerance, plan)
    asked = tolerance
    if wanted == "distributions" and tolerance is not None:
        tolerance = shared_out(tolerance_for(synapse, tolerance), synapse)
    windows = None
    if method == "windows" or (
        not method and has_two_states(synapse) and not has_tracer(synapse.release)
    ):
        remedy = "use the method 'cumulants'"
        windows = windows_for(synapse, tolerance, plan, "method 'windows'", remedy)
        if method == "windows" or _windows_suit(windows, wanted, plan):
            return windows
    tolerance = tolerance_for(synapse, tolerance, wanted)
    fallback_error = _fallback_error(windows, tolerance)
    cumulants = CumulantEngine(
        checked_synapse(synapse), tolerance, plan, fallback_error
    )
    return CumulantsFirst(cumulants, windows, asked)


def _fallback_error(windows: WindowEngine | None, tolerance: float) -> float:
    """The error of the cumulants above which windows would do better, or ∞."""
    if windows is None or not windows.can_follow:
        return math.inf
    if not windows.shares_a_pair_rate:
        return tolerance
    return max(tolerance, _SHARED_RATE_ERROR)


def _windows_suit(windows: WindowEngine, wanted: Wanted, plan: Plan | None) -> bool:
    if plan is not None:
        return plan.capacity is not None and getattr(plan, wanted) is None
    if wanted == "moments":
        return False
    release = windows.synapse.release
    return is_traced(windows.synapse) or not (
        varies_in_size(release) or windows.shares_a_pair_rate
    )


def variance_sources(
    synapse: Synapse,
    method: Method,
    tolerance: float | None,
    response: MembraneFilter,
    ts: Values,
) -> tuple[MembraneMoments, Sources, bool]:
    """The filter's moments, the parts of their variance, and whether those are exact."""
    engine = engine_for(synapse, "moments", method, tolerance, None)
    moments, sources, exact = engine.sources(response, ts)
    if (
        sources is None
    ):  # Windows that hold all histories at once cannot tell them apart.
        rough = LONG_TRAIN_TOLERANCES["moments"]
        _, sources, exact = variance_sources(synapse, "cumulants", rough, response, ts)
    return moments, sources, exact


def real_histories(
    synapse: Synapse, response: MembraneFilter, ts: Values
) -> HistoryMoments:
    """The filter's moments in each history, accurate enough to shape a density."""
    if response.gains:
        parts = SpatialEngine(synapse, _LOOSEST_SPATIAL).filtered(response, ts).parts
        assert parts is not None
        return parts
    return CumulantEngine(synapse, LONG_TRAIN_TOLERANCES["moments"]).real_histories(
        response, ts
    )
