"""The times at which results are saved."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from ._errors import InputError
from ._numbers import are_numbers

Numbers: TypeAlias = ArrayLike | Sequence[float]

# These limits turn a slip into a quick error, before memory runs out.
MAX_TIMES = 1_000_000
MAX_TIME = 1e9  # ms


def check_shape(name: str, times: jax.Array | np.ndarray) -> None:
    """Refuse anything but one time or a flat sequence of them, traced or not."""
    if times.ndim > 1 or not 1 <= times.size <= MAX_TIMES:
        raise InputError(
            f"{name} must be a flat sequence of 1 to {MAX_TIMES:,} times, "
            f"but its shape is {times.shape}"
        )


def as_times(
    ts: object, name: str = "ts", *, ordered: bool = True, if_repeated: str = ""
) -> Float[np.ndarray, "time"]:
    """Plain times as a float64 vector: finite, from 0 on and, if `ordered`, increasing.

    `if_repeated` is the remedy for two equal times, if dropping one is not.
    """
    if not are_numbers(ts):
        raise InputError(
            f"{name} must be a sequence of times in ms, but it is {ts!r:.80}"
        )
    times = np.asarray(ts, dtype=np.float64)
    check_shape(name, times)
    times = times.reshape(-1)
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
