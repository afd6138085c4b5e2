"""The choice of the engine that runs, and of its tolerance."""

import numbers
from typing import Literal

from ..calls._guards import checked
from ..model._errors import InputError, check_known, check_type
from ..model._parameters import Synapse, has_two_states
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


def check_two_states(synapse: Synapse, what: str, remedy: str) -> None:
    """Refuse `what` for a scheme with more than two states, and name the `remedy`."""
    if not has_two_states(synapse):
        raise InputError(
            f"{what} works only for receptors with two states, R + T <-> O; {remedy}"
        )


def engine_for(
    synapse: Synapse,
    wanted: Literal["distributions", "moments"],
    method: Method,
    tolerance: float | None,
    plan: Plan | None,
) -> Engine:
    """The engine that was asked for, or else the one that suits what is `wanted`.

    Windows give the distributions of the paper's model, and cumulants give everything
    else.
    For two states, cumulants hand over to windows if they cannot meet the tolerance.
    """
    tolerance = tolerance_for(synapse, tolerance)
    synapse = checked("synapse", synapse, Synapse)
    if plan is not None:
        check_type("plan", plan, Plan)
    cumulants_only = plan is not None and plan.capacity is None
    windows = WindowEngine(synapse, tolerance, None if cumulants_only else plan)
    if method is not None:
        check_known(method, ("windows", "cumulants"), "method")
    if method == "windows":
        check_two_states(synapse, "method 'windows'", "use the method 'cumulants'")
        return windows
    if method == "cumulants" or not has_two_states(synapse):
        return CumulantEngine(synapse, tolerance, plan, fallback=None)
    if plan is not None:
        suits = cumulants_only or getattr(plan, wanted) is not None
    elif wanted == "distributions":
        suits = varies_in_size(synapse.release) and not is_traced(synapse)
    else:
        suits = True
    return CumulantEngine(synapse, tolerance, plan, windows) if suits else windows
