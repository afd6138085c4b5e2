"""Neurodata Without Borders: the time series of an HDF5 file's `acquisition` group."""

import collections
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...model._errors import InputError
from ...model._files import natural_order
from .._recording import check_sample_count
from .._units import Unit, parse_unit
from ._channel import Channel, Request, choose, evenly_sampled

if TYPE_CHECKING:
    import h5py

_TABLES = "general/intracellular_ephys"
# The first two of these are pynwb's.
_NO_NAME = {"", "n/a", "na", "none", "unknown", "no description"}
_TIMED = 1000  # timestamps that settle a series' rate


class _Sweep(NamedTuple):
    """A stretch of one column of a time series."""

    series: "h5py.Group"
    rows: slice
    column: int = 0
    protocol: str = ""  # as the tables of intracellular recordings name it
    stimulus: "_Sweep | None" = None

    @classmethod
    def whole(cls, series: "h5py.Group", column: int = 0) -> "_Sweep":
        return cls(series, slice(0, len(series["data"])), column)

    @property
    def length(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def kind(self) -> str:
        """What the sweeps of one series have in common."""
        described = _text(self.series, "stimulus_description")
        named = (
            described
            if described.strip().lower() not in _NO_NAME
            else _stem(self.series)
        )
        unit = _text(self.series["data"], "unit")
        return f"{self.protocol or named}, {unit}, {_rate(self.series):.3g} kHz"

    @property
    def channel(self) -> str:
        return _electrode(self.series) or f"column {self.column}"

    @property
    def start(self) -> float:
        """When it began, in ms."""
        if "starting_time" not in self.series:
            return 1e3 * float(self.series["timestamps"][self.rows.start])
        return 1e3 * float(
            np.ravel(self.series["starting_time"][()])[0]
        ) + self.rows.start / _rate(self.series)

    def values(self) -> np.ndarray:
        data = self.series["data"]
        values = data[self.rows].reshape(self.length, -1)[:, self.column].astype(float)
        values *= float(data.attrs.get("conversion", 1))
        if "channel_conversion" in self.series:
            values *= self.series["channel_conversion"][self.column]
        values += float(data.attrs.get("offset", 0))
        # A sweep that was stopped early is padded with NaN.
        return values[: len(values) - np.argmax(~np.isnan(values[::-1]))]


def read_nwb(file: "h5py.File", request: Request) -> Channel:
    """A series is the sweeps of one stimulus, unit and rate; a channel, an electrode."""
    series = collections.defaultdict(list)
    for sweep in _sweeps(file):
        series[sweep.kind].append(sweep)
    notes: list[str] = []
    choose("series", request.series, list(series), notes)
    name, members = list(series.items())[request.series]
    electrodes = sorted({x.channel for x in members}, key=natural_order)
    choose("channel", request.channel, electrodes, notes)
    chosen = [x for x in members if x.channel == electrodes[request.channel]]
    check_sample_count(sum(x.length for x in chosen))
    longest = max(chosen, key=lambda x: x.length)
    channel = evenly_sampled(
        [x.values() for x in chosen],
        1 / _rate(longest.series),
        _unit(longest.series),
        f"series {name!r}",
        request,
        notes,
    )
    if "starting_time" not in longest.series and request.sampling_rate is None:
        stamps = longest.series["timestamps"][longest.rows]
        channel = channel._replace(ts=1e3 * (stamps - stamps[0]))
    command = _command(file, chosen)
    level = float(command[0][0]) if command else None
    return channel._replace(
        command=command, holding_level=level, starts=np.array([x.start for x in chosen])
    )


def _sweeps(file: "h5py.File") -> Iterator[_Sweep]:
    """The rows of the table of intracellular recordings, and each series that it does not list."""
    listed = collections.defaultdict(list)
    for sweep in _table_rows(file):
        listed[sweep.series.name].append(sweep)
    for series in _time_series(file.get("acquisition")):
        data = series["data"]
        if data.ndim > 2:
            raise InputError(
                f"{series.name} has the shape {data.shape}, and is not a patch-clamp sweep; "
                "save the channel that you want as an array"
            )
        columns = range(data.shape[1] if data.ndim == 2 else 1)
        yield from listed.get(series.name) or (_Sweep.whole(series, i) for i in columns)


def _table_rows(file: "h5py.File") -> Iterator[_Sweep]:
    table = file.get(f"{_TABLES}/intracellular_recordings")
    if table is None or "responses/response" not in table:
        return

    def referred(start: int, count: int, reference: "h5py.Reference") -> _Sweep | None:
        """A row that has no response, or no stimulus, begins at −1."""
        return (
            _Sweep(file[reference], slice(int(start), int(start + count)))
            if start >= 0 and count > 0
            else None
        )

    protocols = _protocols(file[_TABLES])
    for row, pair in enumerate(
        zip(table["responses/response"], table["stimuli/stimulus"], strict=True)
    ):
        if response := referred(*pair[0]):
            yield response._replace(
                protocol=protocols.get(row, ""), stimulus=referred(*pair[1])
            )


def _protocols(tables: "h5py.Group") -> dict[int, str]:
    """The type of stimulus of each recording, which is two tables above its own."""
    if "sequential_recordings/stimulus_type" not in tables:
        return {}

    def groups(column: str) -> list[np.ndarray]:
        return np.split(tables[column][:], tables[f"{column}_index"][:-1])

    together = groups("simultaneous_recordings/recordings")
    names = tables["sequential_recordings/stimulus_type"].asstr()[:]
    sequences = zip(
        names, groups("sequential_recordings/simultaneous_recordings"), strict=True
    )
    return {
        int(row): name
        for name, members in sequences
        for i in members
        for row in together[i]
    }


def _time_series(group: "h5py.Group") -> list["h5py.Group"]:
    """The groups below this one that hold a time series, in the order of recording."""
    found = []

    def visit(_: str, node: "h5py.HLObject") -> None:
        timed = hasattr(node, "keys") and {"starting_time", "timestamps"} & set(node)
        if timed and "data" in node and node["data"].dtype.kind in "iuf":
            found.append(node)

    if group is not None:
        group.visititems(visit)
    patched = [x for x in found if _electrode(x)]
    return sorted(
        patched or found,
        key=lambda x: (int(x.attrs.get("sweep_number", 0)), natural_order(x.name)),
    )


def _text(node: "h5py.HLObject", name: str) -> str:
    """An attribute, or the dataset that NWB 1 has in its place."""
    value = node.attrs.get(name, "")
    if hasattr(node, "keys") and name in node:
        value = np.ravel(node[name][()])[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _stem(sweep: "h5py.Group") -> str:
    return re.sub(r"\d+", "", sweep.name.rpartition("/")[2]).strip("_ ")


def _electrode(sweep: "h5py.Group") -> str:
    link = sweep.get("electrode", getlink=True)
    path = getattr(link, "path", "") or ("electrode" if link else "")
    return path.rpartition("/")[2] or _text(sweep, "electrode_name")


def _rate(sweep: "h5py.Group") -> float:
    """The rate in kHz."""
    if "starting_time" in sweep:
        return float(sweep["starting_time"].attrs["rate"]) / 1e3
    return 1e-3 / float(np.median(np.diff(sweep["timestamps"][:_TIMED])))


def _unit(sweep: "h5py.Group") -> Unit | None:
    return parse_unit(_text(sweep["data"], "unit"))


def _command(file: "h5py.File", sweeps: list[_Sweep]) -> list[np.ndarray]:
    """Each sweep's stimulus in mV or pA, as the table gives it, or else by number or by order."""
    found = [x.stimulus for x in sweeps if x.stimulus] or _matched(
        file, [x.series for x in sweeps]
    )
    if [x.length for x in found] != [x.length for x in sweeps]:
        return []
    unit, own = _unit(found[0].series), _unit(sweeps[0].series)
    if not (unit and own) or unit.base == own.base:
        return []
    command = [np.round(x.values() * unit.factor, 3) for x in found]
    # A stimulus that was measured is noisy, and would seem to be always on the move.
    return command if all(np.mean(np.diff(x) == 0) > 0.1 for x in command) else []


def _matched(file: "h5py.File", responses: list["h5py.Group"]) -> list[_Sweep]:
    def key(x: "h5py.Group") -> tuple[str, str]:
        return _electrode(x), _text(x, "stimulus_description")

    stimuli = _time_series(file.get("stimulus/presentation"))
    found = [x for x in stimuli if key(x) == key(responses[0])]
    if all("sweep_number" in x.attrs for x in responses):
        numbers = {int(x.attrs["sweep_number"]) for x in responses}
        found = [x for x in found if int(x.attrs.get("sweep_number", -1)) in numbers]
    return list(map(_Sweep.whole, found))
