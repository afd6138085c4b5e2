"""Neurodata Without Borders: the time series of an HDF5 file's `acquisition` group."""

import collections
from typing import Any

import numpy as np

from ...model._errors import InputError
from .._recording import check_sample_count
from .._units import Unit, parse_unit
from ._channel import Channel, Request, choose, evenly_sampled, natural_order


def read_nwb(file: Any, request: Request) -> Channel:
    """A series is the sweeps of one stimulus, unit and rate; a channel, an electrode."""
    series = collections.defaultdict(list)
    for sweep in _time_series(file.get("acquisition")):
        stimulus = _text(sweep, "stimulus_description") or _stem(sweep)
        series[f"{stimulus}, {_text(sweep['data'], 'unit')}, {_rate(sweep)}"].append(
            sweep
        )
    notes: list[str] = []
    choose("series", request.series, list(series), notes)
    name, members = list(series.items())[request.series]
    electrodes = sorted({_electrode(x) for x in members}, key=natural_order)
    choose("channel", request.channel, electrodes, notes)
    chosen = [x for x in members if _electrode(x) == electrodes[request.channel]]
    check_sample_count(sum(x["data"].size for x in chosen))
    sweeps, first = [_values(x) for x in chosen], chosen[0]
    rate = first["starting_time"].attrs["rate"] if "starting_time" in first else np.nan
    channel = evenly_sampled(
        sweeps, 1e3 / float(rate), _unit(first), f"series {name!r}", request, notes
    )
    if np.isnan(channel.ts[-1]):
        stamps = max((x["timestamps"] for x in chosen), key=len)[:]
        channel = channel._replace(ts=1e3 * (stamps - stamps[0]))
    command = _command(file, chosen)
    level = float(command[0][0]) if command else None
    return channel._replace(command=command, holding_level=level)


def _time_series(group: Any) -> list[Any]:
    """The groups below this one that hold a time series, in the order of recording."""
    found = []

    def visit(_: str, node: Any) -> None:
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


def _text(node: Any, name: str) -> str:
    """An attribute, or the dataset that NWB 1 has in its place."""
    value = node.attrs.get(name, "")
    if hasattr(node, "keys") and name in node:
        value = np.ravel(node[name][()])[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _stem(sweep: Any) -> str:
    return sweep.name.rpartition("/")[2].rstrip("0123456789_ ")


def _electrode(sweep: Any) -> str:
    link = sweep.get("electrode", getlink=True)
    path = getattr(link, "path", "") or ("electrode" if link else "")
    return path.rpartition("/")[2] or _text(sweep, "electrode_name")


def _rate(sweep: Any) -> str:
    if "starting_time" not in sweep:
        return "with timestamps"
    return f"{float(sweep['starting_time'].attrs['rate']) / 1e3:g} kHz"


def _unit(sweep: Any) -> Unit | None:
    return parse_unit(_text(sweep["data"], "unit"))


def _values(sweep: Any) -> np.ndarray:
    data = sweep["data"]
    if data.size != len(data):
        raise InputError(
            f"{sweep.name} has the shape {data.shape}, and is not a patch-clamp sweep; "
            "save the channel that you want as an array"
        )
    values = data[:].astype(float).ravel() * float(data.attrs.get("conversion", 1))
    values += float(data.attrs.get("offset", 0))
    # A sweep that was stopped early is padded with NaN.
    return values[: len(values) - np.argmax(~np.isnan(values[::-1]))]


def _command(file: Any, sweeps: list[Any]) -> list[np.ndarray]:
    """Each sweep's stimulus in mV or pA, matched by number, or else by order."""

    def key(x: Any) -> tuple[str, str]:
        return _electrode(x), _text(x, "stimulus_description")

    wanted = key(sweeps[0])
    found = [
        x for x in _time_series(file.get("stimulus/presentation")) if key(x) == wanted
    ]
    if all("sweep_number" in x.attrs for x in sweeps):
        numbers = {int(x.attrs["sweep_number"]) for x in sweeps}
        found = [x for x in found if int(x.attrs.get("sweep_number", -1)) in numbers]
    if [x["data"].shape for x in found] != [x["data"].shape for x in sweeps]:
        return []
    unit, own = _unit(found[0]), _unit(sweeps[0])
    if not (unit and own) or unit.base == own.base:
        return []
    command = [np.round(_values(x) * unit.factor, 3) for x in found]
    # A stimulus that was measured is noisy, and would seem to be always on the move.
    return command if all(np.mean(np.diff(x) == 0) > 0.1 for x in command) else []
