"""Warnings that point at the user's own line, and that come once for a whole batch."""

import contextlib
import dataclasses
import functools
import itertools
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from ..model._fixed import SWEEP_ROW
from ..numerics._precision import has_tracer

#: Puts errors into words, given the part that is due to each cause.
Wording = Callable[..., str]

_PACKAGE = str(Path(__file__).parents[1])
_NAMED_ROWS = 10  # a warning lists at most so many rows


def warn(message: str) -> None:
    """Give a warning, at the line of the user's program that called jaxsyn."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = [frame.f_code.co_filename.startswith(_PACKAGE) for frame in frames]
    level = 2 + max(depth for depth, inside in enumerate(ours) if inside)
    warnings.warn(message, stacklevel=level)


def warn_beyond(limit: float, wording: Wording, *errors: ArrayLike) -> None:
    """Warn if the errors add up to more than `limit`.

    Traced errors are looked at when their program runs. A `vmap` or a `sweep` then gives
    one warning, which names its rows.
    """
    if not has_tracer(errors):
        _report(limit, wording, np.array(errors, float), None)
        return
    label = None if SWEEP_ROW.value is None else SWEEP_ROW.value.label
    tell = functools.partial(_report, limit, wording)

    # A callback by itself would be repeated for each row.
    @custom_vmap
    def report(errors: jax.Array, label: jax.Array | None) -> tuple:
        jax.debug.callback(tell, errors, label)
        return ()

    @report.def_vmap
    def _(size: int, mapped: list, errors: jax.Array, label: jax.Array | None) -> tuple:
        errors = (
            errors if mapped[0] else jnp.broadcast_to(errors, (size, *errors.shape))
        )
        if label is not None and not mapped[1]:
            label = jnp.broadcast_to(label, (size, *label.shape))
        return report(errors, label), ()

    report(jax.lax.stop_gradient(jnp.stack([jnp.float64(x) for x in errors])), label)


@dataclasses.dataclass(frozen=True, eq=False)
class _Row:
    """The row of a sweep that is being traced."""

    label: jax.Array  # the number of the sweep, and that of the row


_numbers = itertools.count()
# For each sweep that is running: the excess of each row that missed, and its message.
_misses: dict[int, dict[int, tuple[float, str]]] = {}


def in_row(label: jax.Array) -> contextlib.AbstractContextManager:
    """While a sweep's function is traced, tell the warnings which row they belong to."""
    return SWEEP_ROW(_Row(label))


@contextlib.contextmanager
def gathered(rows: int) -> Iterator[np.ndarray]:
    """Give the labels for the rows of a sweep, whose warnings then come as one at its end."""
    number = next(_numbers)
    misses = _misses.setdefault(number, {})
    try:
        yield np.column_stack([np.full(rows, number), np.arange(rows)])
        jax.effects_barrier()
    finally:
        del _misses[number]
    if misses:
        warn(_for_rows(misses, rows))


def _report(
    limit: float, wording: Wording, errors: ArrayLike, label: ArrayLike | None
) -> None:
    """Warn of errors whose last axis is the cause. Any others run over the rows of a batch."""
    errors = np.asarray(errors)
    flat = errors.reshape(-1, errors.shape[-1])
    missed = np.flatnonzero(flat.sum(1) > limit)
    if not missed.size:
        return
    if errors.ndim == 1 and label is None:
        warn(wording(*errors))
        return
    count = len(errors) if label is None else None
    if label is None:
        number, rows = -1, np.arange(len(flat)) * len(errors) // len(flat)
    else:
        labels = np.reshape(label, (-1, 2))
        number, rows = int(labels[0, 0]), labels[:, 1]
    misses = _misses.get(number, {})
    for i in missed:
        row, miss = int(rows[i]), (flat[i].sum() / limit, wording(*flat[i]))
        misses[row] = max(miss, misses.get(row, miss))
    if number not in _misses:  # a vmap, or a sweep that is itself part of a program
        warn(_for_rows(misses, count))


def _for_rows(misses: dict[int, tuple[float, str]], count: int | None) -> str:
    worst = max(misses, key=misses.__getitem__)
    rows = ", ".join(map(str, sorted(misses)[:_NAMED_ROWS]))
    if len(misses) > _NAMED_ROWS:
        rows += f" and {len(misses) - _NAMED_ROWS:,} more"
    among = f"{len(misses):,} of {count:,} rows" if count else "these rows"
    return (
        f"the tolerance is missed in {among}, counted from 0: {rows}. In row {worst}, "
        f"the worst, {misses[worst][1]}"
    )
