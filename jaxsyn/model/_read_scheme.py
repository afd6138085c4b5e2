"""Reading a receptor scheme from a file, in NMODL or in TOML."""

import os
import re
import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ._constants import Range, Scalar
from ._errors import InputError, in_file
from ._files import read_pasted
from ._scenario import read_scenario
from ._scheme import Scheme, rate_ranges
from ._scheme_table import published
from ._scheme_toml import read_toml
from .nmodl._read import Choices, SchemeReading, read_nmodl

MAX_BYTES = 500_000  # the largest of the public files that were tried has 9,000
# A temperature above this many °C was surely given in kelvins.
_HOTTEST = 100.0


def read_scheme(
    path: str | os.PathLike[str],
    *,
    transmitter: str | None = None,
    open_states: str | Iterable[str] | Mapping[str, float] | None = None,
    temperature: float | None = None,
    parameters: Mapping[str, float] | None = None,
    quiet: bool = False,
) -> Scheme:
    """Read a receptor from a NEURON .mod file or a TOML file, and print what was read.

    Nothing in the file is executed. The four options serve .mod files, and an error
    asks for one where the file leaves it open.

    Args:
        path: An NMODL file with a KINETIC block, a TOML file with a scheme, or the name
            of one of `jaxsyn.schemes`.
        transmitter: The variable that holds the concentration of transmitter.
        open_states: The states that conduct, or a mapping from each to its share of
            the channel's conductance. In a file with two receptors they choose one.
        temperature: The temperature in °C, for rates that depend on `celsius`.
        parameters: Values for other variables, in the file's own units, such as the
            potential `v` or the magnesium concentration.
        quiet: Whether to print nothing. Where NEURON would give another result, the
            reason then comes as a warning.

    Returns:
        The scheme. Its rates are per ms, or per mM and ms, and keep the file's names.

    Examples:
        >>> import pathlib, tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "simple.mod")
        >>> _ = path.write_text('''
        ...     NEURON { POINT_PROCESS Simple  POINTER glu  NONSPECIFIC_CURRENT i }
        ...     PARAMETER { kon = 2 (/mM /ms)  koff = 4 (/ms) }
        ...     STATE { R O }
        ...     BREAKPOINT { SOLVE gating METHOD sparse  i = 0.01 * O * v }
        ...     KINETIC gating { ~ R <-> O (kon * glu, koff) }
        ... ''')
        >>> js.read_scheme(path, quiet=True).transitions
        ('R + T <-> O: kon, koff',)
        >>> folder.cleanup()
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path or a name, but it is {path!r}")
    if not isinstance(transmitter, str | None):
        raise InputError(f"transmitter must be a name, but it is {transmitter!r}")
    choices = Choices(
        transmitter, _open_states(open_states), _values(temperature, parameters)
    )
    scheme, notes, departures = _read(Path(path), choices)
    if quiet and departures:
        warnings.warn(
            f"{path} differs from NEURON. {' '.join(departures)}", stacklevel=2
        )
    if not quiet:
        lines = [f"Read from {path}:", *_describe(scheme), *notes]
        if departures:
            lines += ["NEURON would give another result:"]
        text = "\n".join([*lines, *(f"  {sentence}" for sentence in departures)])
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding))
    return scheme


def _read(path: Path, choices: Choices) -> SchemeReading:
    if not path.suffix and path.name == str(path) and not os.path.isfile(path):
        _refuse_choices(choices, "a published scheme")
        return SchemeReading(published(path.name))
    text = _text(path)
    try:
        if _is_nmodl(path, text):
            name = path.name.encode(errors="replace").decode()
            return read_nmodl(text, choices, name)
        _refuse_choices(choices, "a TOML file")
        scheme = read_toml(text)
    except InputError as error:
        raise in_file(path, error) from None
    scheme = scheme or read_scenario(path).synapse.scheme
    if scheme is None:
        raise InputError(
            f"{path} is a scenario with the paper's two-state receptor, and has no "
            "scheme; add a [scheme] table"
        )
    return SchemeReading(scheme)


def _text(path: Path) -> str:
    if (
        os.path.isfile(path)
        and os.access(path, os.R_OK)
        and path.stat().st_size > MAX_BYTES
    ):
        with path.open("rb") as file:
            line = file.read(MAX_BYTES).count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: the file grows larger than the limit of "
            f"{MAX_BYTES:,} bytes; check that it is the right file, or shorten it"
        )
    return read_pasted(path, MAX_BYTES)


def _is_nmodl(path: Path, text: str) -> bool:
    if (suffix := path.suffix.lower()) in (".mod", ".toml"):
        return suffix == ".mod"
    return bool(re.search(r"(?m)^[ \t]*(NEURON|KINETIC|STATE)\b", text))


def _refuse_choices(choices: Choices, what: str) -> None:
    if any(choices):
        raise InputError(
            "the transmitter, open states, temperature and parameters can be chosen only "
            f"for an NMODL file, but this is {what}; leave those options out"
        )


def _open_states(given: object) -> dict[str, float | None]:
    if given is None:
        return {}
    if isinstance(given, Mapping) and given:
        return {
            state: _number(f"the conductance of {state}", share, Range("", 0))
            for state, share in given.items()
        }
    states = list(given) if isinstance(given, Iterable) else []
    if not (states and all(isinstance(state, str) for state in states)):
        raise InputError(
            'open_states must be like ["O1", "O2"] or {"O1": 0.5, "O2": 1.0}, but it is '
            f"{given!r}"
        )
    return dict.fromkeys([given] if isinstance(given, str) else states)


def _values(temperature: object, parameters: object) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(
            f"parameters must map names to numbers, but it is {parameters!r}"
        )
    given = (parameters or {}).items()
    values = {str(name): _number(name, value, Range("")) for name, value in given}
    if temperature is not None:
        if "celsius" in values:
            raise InputError("give the temperature or the parameter celsius, not both")
        values["celsius"] = _number("temperature", temperature, Range("°C", -273.15))
    if values.get("celsius", 0) > _HOTTEST:
        raise InputError(
            f"temperature must be in °C and at most {_HOTTEST:g}, but it is "
            f"{values['celsius']:g}"
        )
    return values


def _number(name: str, value: Scalar, allowed: Range) -> float:
    allowed.check(name, value)
    if np.ndim(value):
        raise InputError(f"{name} must be one number, but it is {value!r}")
    return float(value)


def _describe(scheme: Scheme) -> list[str]:
    """The transitions, the rates with their units, and the open states."""
    ranges = rate_ranges(scheme)
    width = max(map(len, ranges), default=0)
    held = zip(scheme.states, scheme.bound, strict=True)
    shares = scheme.conductances.items()
    return [
        *(f"  {' '.join(transition.split())}" for transition in scheme.transitions),
        *(["Rates:"] if ranges else []),
        *(
            f"  {name:<{width}} = {scheme.rates[name]:.6g} {allowed.unit.removeprefix('1')}"
            for name, allowed in ranges.items()
        ),
        f"Molecules in each state: {', '.join(f'{s} {count}' for s, count in held)}.",
        f"Conductance of the open states: {', '.join(f'{s} {w:g}' for s, w in shares)}.",
    ]
