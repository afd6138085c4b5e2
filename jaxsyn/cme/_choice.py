"""The choice of the engine that runs, and of its tolerance."""

import numbers
from typing import Literal

from ..calls._door import checked_synapse
from ..calls._guards import checked
from ..model._errors import InputError, check_known, check_type
from ..model._parameters import Synapse, has_two_states
from ..numerics._light import frozen
from ..numerics._precision import is_traced
from ._engine import Engine
from ._plan import Plan
from ._sizes import varies_in_size
from .cumulants._engine import CumulantEngine
from .windows._engine import WindowEngine

Method = Literal["windows", "cumulants"] | None

# The defaults. A scheme's is looser, since each further order costs it many more terms.
TWO_STATE_TOLERANCE, SCHEME_TOLERANCE = 1e-7, 1e-5
_TOLERANCES = 1e-12, 1e-2  # the least and the greatest that a user may ask for


def tolerance_for(synapse: Synapse, tolerance: float | None) -> float:
    """The checked tolerance, or the default for this kind of receptor."""
    check_type("synapse", synapse, Synapse)
    if tolerance is None:
        return TWO_STATE_TOLERANCE if has_two_states(synapse) else SCHEME_TOLERANCE
    low, high = _TOLERANCES
    if not (isinstance(tolerance, numbers.Real) and low <= tolerance <= high):
        raise InputError(
            f"tolerance must be a number from {low:g} to {high:g}, "
            f"but it is {tolerance!r}"
        )
    return tolerance


def windows_for(
    synapse: Synapse, tolerance: float | None, plan: Plan | None, what: str, remedy: str
) -> WindowEngine:
    """The engine on windows, which `what` needs. A larger scheme is told the `remedy`."""
    tolerance = tolerance_for(synapse, tolerance)
    if not has_two_states(synapse):
        raise InputError(
            f"{what} works only for receptors with two states, R + T <-> O; {remedy}"
        )
    # The states are whole numbers, so the counts have no derivative.
    synapse = checked("synapse", synapse, Synapse)
    counts = frozen(
        {"transmitters": synapse.transmitters, "receptors": synapse.receptors}
    )
    synapse = checked_synapse(synapse.replace(**counts))
    return WindowEngine(synapse, tolerance, plan if plan and plan.capacity else None)


def engine_for(
    synapse: Synapse,
    wanted: Literal["distributions", "moments"],
    method: Method,
    tolerance: float | None,
    plan: Plan | None,
) -> Engine:
    """The engine that was asked for, or else the one that suits what is `wanted`.

    Windows give the distributions of the paper's model, and cumulants give everything
    else. For two states, cumulants hand over to windows if they cannot meet the tolerance.
    """
    tolerance = tolerance_for(synapse, tolerance)
    if plan is not None:
        check_type("plan", plan, Plan)
    if method is not None:
        check_known(method, ("windows", "cumulants"), "method")
    if method == "cumulants" or not (method or has_two_states(synapse)):
        return CumulantEngine(checked_synapse(synapse), tolerance, plan, fallback=None)
    remedy = "use the method 'cumulants'"
    windows = windows_for(synapse, tolerance, plan, "method 'windows'", remedy)
    if method == "windows":
        return windows
    if plan is not None:
        suits = plan.capacity is None or getattr(plan, wanted) is not None
    elif wanted == "distributions":
        # Cumulants give each history its own pair rate, at a far lower cost for each.
        suits = not is_traced(synapse) and (
            varies_in_size(synapse.release) or windows.shares_a_pair_rate
        )
    else:
        suits = True
    if suits:
        return CumulantEngine(checked_synapse(synapse), tolerance, plan, windows)
    return windows
