import itertools
import subprocess
import sys

import pytest

import jaxsyn as js
from jaxsyn.model._units import parse_quantity
from jaxsyn.recordings._units import Unit, parse_unit


def in_every_case(text):
    return map("".join, itertools.product(*({x.lower(), x.upper()} for x in text)))


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        ("mV", "mV", 1),
        ("V", "mV", 1e3),
        ("mvolt", "mV", 1),
        ("ms", "ms", 1),
        ("s", "ms", 1e3),
        ("µs", "ms", 1e-3),
        ("msec", "ms", 1),
        ("min", "ms", 6e4),
        ("nS", "nS", 1),
        ("pS", "nS", 1e-3),
        ("mS", "nS", 1e6),
        ("/GΩ", "nS", 1),
        ("/Mohm", "nS", 1e3),
        ("mM", "mM", 1),
        ("M", "mM", 1e3),
        ("mmol/L", "mM", 1),
        ("mm", "um", 1e3),
        ("nm", "um", 1e-3),
        ("micron", "um", 1),
        ("µm²", "um^2", 1),
        ("kHz", "kHz", 1),
        ("/ms", "1/ms", 1),
        ("ms-1", "1/ms", 1),
        ("Hz", "1/ms", 1e-3),
        ("mm/s", "um/ms", 1),
        ("pF/um^2", "pF/um^2", 1),
        ("uF/cm2", "pF/um^2", 1e-2),
        ("mS/cm^2", "nS/um^2", 1e-2),
        ("/(mM*ms)", "1/(mM*ms)", 1),
        ("/M/s", "1/(mM*ms)", 1e-6),
    ],
)
def test_a_unit_means_the_same_in_every_case(given, wanted, factor):
    for spelling in in_every_case(given):
        found = parse_quantity("x", f"-70 {spelling}", wanted)
        assert found == pytest.approx(-70 * factor, rel=1e-14), spelling


def test_case_decides_where_both_readings_fit():
    assert parse_quantity("x", "1 MHz", "kHz") == 1e3
    assert parse_quantity("x", "1 mHz", "kHz") == 1e-6
    for spelling in ("mhz", "MHZ"):
        with pytest.raises(js.InputError, match="could mean mHz or MHz"):
            parse_quantity("x", f"1 {spelling}", "kHz")


def test_a_rare_unit_is_still_converted():
    assert parse_quantity("x", "200 Å", "um") == 0.02


@pytest.mark.parametrize(("given", "wanted"), [("MV", "ms"), ("M", "ms"), ("PF", "nS")])
def test_no_case_makes_a_unit_of_another_kind_fit(given, wanted):
    with pytest.raises(js.InputError, match=f"same kind as {wanted}"):
        parse_quantity("x", f"1 {given}", wanted)


@pytest.mark.parametrize("given", ["s", "µs", "msec", "nA", "pamp", "mV", "volts"])
def test_a_recordings_unit_is_read_as_a_flags_is(given):
    for spelling in in_every_case(given):
        base = parse_unit(spelling).base
        assert parse_unit(spelling) == Unit(
            base, parse_quantity("x", f"1 {given}", base)
        )


def test_a_recordings_unit_needs_neither_pint_nor_jax():
    code = (
        "import sys; from jaxsyn.recordings._units import parse_unit\n"
        "assert parse_unit('PA') and not {'pint', 'jax'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
