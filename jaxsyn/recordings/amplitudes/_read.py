"""Reading a table of amplitudes."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...model._errors import InputError, check_count
from ...model._files import natural_order
from ...model._numbers import are_numbers
from .._units import given_unit
from ..formats._columns import NamedTable
from ..formats._read import naming, table_rows
from ._amplitudes import Amplitudes
from ._entries import Given, entries, filled_down
from ._sweeps import sweeps_of

_LABELS = ("cell", "protocol", "condition")
_FEWEST_ALIKE = 3  # sweeps with the same times, which then count as a protocol


def read_amplitudes(
    path: str | os.PathLike[str],
    *,
    times: Sequence[float] | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    series: int = 0,
) -> list[Amplitudes]:
    """Read the amplitudes of evoked responses from delimited text or a workbook.

    A row may hold one response, or one sweep with a stimulus in each column. Columns are known by
    their usual names, and empty cells are missing responses.

    Args:
        path: The file.
        times: The times of the stimuli in ms, where the table does not say.
        unit: The unit of the amplitudes, where the table does not say: A, nA, pA, V or mV.
        time_unit: The unit of the times, where the table does not say: s, ms or us.
        columns: The header of the column that has a role, where its name does not show it. The
            roles are "amplitude", "time", "interval" (since the last stimulus), "frequency",
            "stimulus", "sweep", "noise", "cell", "protocol" and "condition". A header of ""
            says that no column has that role.
        where: Take only the rows that have these values under these headers.
        series: The sheet of a workbook, counted from 0.

    Returns:
        The amplitudes of each cell, protocol and condition, in pA or mV if they have a unit.
        `fit_release` takes those of one cell.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "pairs.csv")
        ...     _ = path.write_text("cell,0 ms,20 ms\\nA,-41,-18\\nA,-22,\\nB,-9,-30\\n")
        ...     data = js.read_amplitudes(path, unit="pA", where={"cell": "A"})
        >>> data
        [Amplitudes of A: 2 sweeps of 2 stimuli in pA, 1 missing]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, but it is {path!r}")
    check_count("series", series, 0, 100_000)
    for name, mapping in ("columns", columns), ("where", where):
        if not isinstance(mapping, Mapping | None):
            raise InputError(f"{name} must be a dictionary, but it is {mapping!r}")
    if times is not None and not (
        are_numbers(times) and np.ndim(times) == 1 and len(times)
    ):
        raise InputError(f"times must be a list of times in ms, but it is {times!r}")
    given = Given(
        None if times is None else np.array(times, float),
        given_unit("unit", unit, ("pA", "mV")),
        given_unit("time_unit", time_unit, ("ms",)),
    )
    notes: list[str] = []
    with naming(Path(path)):
        table = NamedTable.of(table_rows(Path(path), series, notes))
        for header, value in (where or {}).items():
            table = _selected(table, header, value)
        return _protocols(table, table.roles(columns or {}), given, notes)


def _selected(table: NamedTable, header: str, value: object) -> NamedTable:
    column = table.column(header)
    texts = filled_down(table.texts(column))
    wanted = str(value).removesuffix(".0")
    rows = [
        (line, [*row[:column], text, *row[column + 1 :]])
        for (line, row), text in zip(table.rows, texts, strict=True)
        if text == wanted
    ]
    if not rows:
        known = ", ".join(sorted(set(texts), key=natural_order)[:20])
        raise InputError(
            f"no row has {wanted!r} under {header!r}; choose from: {known}"
        )
    return table._replace(rows=rows)


def _protocols(
    table: NamedTable, roles: dict[str, int], given: Given, notes: list[str]
) -> list[Amplitudes]:
    found = entries(table, roles, given, notes)
    if "frequency" in roles:
        roles = {"protocol": roles["frequency"]} | roles
    labels = [
        filled_down(table.texts(roles[x])) if x in roles else [""] * len(table.rows)
        for x in _LABELS
    ]
    groups: dict[tuple[str, ...], int] = {}
    group = np.array(
        [groups.setdefault(x, len(groups)) for x in zip(*labels, strict=True)]
    )
    order = np.argsort(group[found.row], kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(group[found.row][order])) + 1)
    lines, protocols = np.array([line for line, _ in table.rows]), []
    for (cell, protocol, condition), chosen in zip(groups, members, strict=True):
        own = list(notes)
        times, values = sweeps_of(found, chosen, lines, given.times, own)
        whole = Amplitudes(
            times=times,
            values=values,
            unit=found.unit,
            noise=None if found.noise is None else _noise(found.noise[chosen]),
            cell=cell,
            protocol=protocol,
            condition=condition,
            notes=tuple(own),
        )
        protocols += _by_times(whole)
    return protocols


def _noise(values: np.ndarray) -> float | None:
    """The noise from samples of it, which have both signs, or from standard errors."""
    known = values[np.isfinite(values)]
    if not known.any():
        return None
    return float(known.std() if known.min() < 0 else np.median(known))


def _by_times(whole: Amplitudes) -> list[Amplitudes]:
    """A protocol for each pattern of times, if the sweeps repeat a few patterns."""
    if whole.times.ndim == 1:
        return [whole]
    patterns: dict[bytes, list[int]] = {}
    for sweep, times in enumerate(whole.times):
        patterns.setdefault(times[np.isfinite(times)].tobytes(), []).append(sweep)
    if min(map(len, patterns.values())) < _FEWEST_ALIKE:
        return [whole]
    parts = []
    for number, (pattern, sweeps) in enumerate(patterns.items(), 1):
        times = np.frombuffer(pattern)
        values = whole.values[sweeps, : len(times)]
        name = f"{whole.protocol} ({number})" if whole.protocol else str(number)
        parts.append(whole.replace(times=times, values=values, protocol=name))
    return parts
