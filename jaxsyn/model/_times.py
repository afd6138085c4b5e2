"""The times at which results are saved."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

from ._errors import InputError
from ._numbers import are_numbers

Numbers: TypeAlias = ArrayLike | Sequence[float]

# These limits turn a slip into a quick error, before memory runs out.
MAX_TIMES = 1_000_000
MAX_TIME = 1e9  # ms


def as_times(
    ts: Any, name: str = "ts", *, ordered: bool = True, if_repeated: str = ""
) -> Any:
    """Times as a float64 vector: finite, from 0 on and, if `ordered`, increasing.

    Of traced times only the shape can be checked here. `if_repeated` is the remedy for
    two equal times, if dropping one is not.
    """
    traced = isinstance(ts, jax.core.Tracer)
    if not (ts.dtype.kind != "b" if traced else are_numbers(ts)):
        raise InputError(
            f"{name} must be a sequence of times in ms, but it is {ts!r:.80}"
        )
    times = ts.astype(float) if traced else np.asarray(ts, dtype=np.float64)
    if times.ndim > 1 or not 1 <= times.size <= MAX_TIMES:
        raise InputError(
            f"{name} must be a flat sequence of 1 to {MAX_TIMES:,} times, "
            f"but its shape is {times.shape}"
        )
    times = times.reshape(-1)
    if traced:
        return times
    outside = ~((times >= 0) & (times <= MAX_TIME))
    if outside.any():
        raise InputError(
            f"{name} must be finite and from 0 to {MAX_TIME:g} ms, "
            f"but it holds {times[outside][0]}"
        )
    if ordered and (falls := np.flatnonzero(np.diff(times) <= 0)).size:
        before, after = times[falls[0] : falls[0] + 2]
        remedy = "sort the times and drop repeats (numpy.unique does both)"
        if if_repeated:
            remedy = if_repeated if before == after else "sort the times"
        raise InputError(
            f"{name} must be increasing, but {after:g} follows {before:g}; {remedy}"
        )
    return times
