"""Which variable of a file is the concentration of transmitter."""

import re
from collections.abc import Collection, Sequence

from .._units import readings
from ._errors import LineError, listed, transmitter_option, value_option
from ._program import Program
from ._run import Run
from ._values import VERBATIM, Cause, Value, combined

_MILLIMOLAR = {
    "M": 1e3, "molar": 1e3, "1/liter": 1e3, "/liter": 1e3,
    "mM": 1.0, "millimolar": 1.0, "milli/liter": 1.0,
    "uM": 1e-3, "µM": 1e-3, "μM": 1e-3, "micromolar": 1e-3, "micro/liter": 1e-3,
    "nM": 1e-6, "nanomolar": 1e-6, "nano/liter": 1e-6,
}  # fmt: skip
_PER_LITRE = re.compile(r"(?i)(\w*mol(?:es?)?)/(?:l|lit(?:er|re))")  # as in umol/l
_USUAL_NAME = re.compile(
    r"C|T|(?i:xmtr|nt|conc|trans(mitter)?|c?glu(t|tamate)?|gaba|gly(cine)?|ach|agonist)"
)
_ION = re.compile(r"(?i:(ca|mg|na|cl|zn)_?[io]?|k[io])")


def is_concentration(program: Program, name: str) -> bool:
    """Whether a variable's unit is a concentration. Case counts, as um is a length."""
    unit = program.declaration(name).unit
    return unit in _MILLIMOLAR or bool(_PER_LITRE.fullmatch(unit))


def millimolar(program: Program, transmitter: str) -> float:
    """How many mM the transmitter's unit is. A label that is no concentration is mM."""
    unit = program.declaration(transmitter).unit
    amount = _PER_LITRE.fullmatch(unit)
    for reading in readings(amount[1] if amount else unit):
        if reading.symbol == ("mol" if amount else "M"):
            return float(f"1e{reading.power + 3}")
    return _MILLIMOLAR.get(unit.lower(), 1.0)


def find_transmitter(
    run: Run, rates: Sequence[Value], taken: Collection[str], line: int
) -> str:
    """The variable that stands for the transmitter, if only one can.

    Args:
        run: The file, followed with the transmitter unknown.
        rates: The receptor's rates in that run.
        taken: Names that are something else: the states, and variables given a value.
        line: The line to name in an error.
    """
    program, together = run.program, combined(rates)
    refuse_verbatim(together.causes)

    def likely(names: Collection[str]) -> list[str]:
        return [n for n in names if n not in taken and _could_be(program, n)]

    # All that is unknown may pass through one variable, however that is computed.
    if passages := likely(together.through):
        return passages[0]
    if together.causes:
        names = {n for n in together.uses if run.memory.read(n).number is None}
    else:  # The concentration is a PARAMETER, which the user's script changes.
        names = {name for rate in rates for name in rate.factors}
    candidates = likely(sorted(names))
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise LineError(
            line,
            f"the transmitter could be {listed(candidates).replace(' and ', ' or ')}; "
            f"name it with {transmitter_option(candidates[0])}",
        )
    inputs = sorted({cause.name for cause in together.causes} - set(taken))
    hint = f" (they vary with {listed(inputs)})" if inputs else ""
    raise LineError(
        line,
        f"no variable in the rates looks like a concentration of transmitter{hint}; if "
        f"the file is a receptor, name that variable with {transmitter_option()}",
    )


def refuse_verbatim(causes: Collection[Cause]) -> None:
    if lines := [cause.line for cause in causes if cause.name == VERBATIM]:
        raise LineError(
            min(lines),
            "a rate depends on this VERBATIM code, which is never run; write it in "
            "NMODL. If it only sets the transmitter, name that with "
            f"{transmitter_option()}. If it sets a constant, give that with "
            f"{value_option('NAME')}",
        )


def _could_be(program: Program, key: str) -> bool:
    name = key.partition("[")[0]
    if _ION.fullmatch(name):
        return False
    if is_concentration(program, name):
        return True
    unit, pointer = program.declaration(name).unit, name in program.having("POINTER")
    usual = bool(_USUAL_NAME.fullmatch(name))
    return (pointer or usual) if unit in ("", "1") else (pointer and usual)
