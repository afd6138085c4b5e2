"""One part of `jaxsyn paper`, for the quick tier. The whole command is a slow test."""

from numpy.testing import assert_allclose, assert_array_equal

from jaxsyn.paper import _parts
from tests.reference import Table


def test_a_part_meets_the_table_and_is_computed_once(tmp_path, monkeypatch):
    table, part = Table("S2"), _parts.Parts(tmp_path, 100, 0).counts("S2")
    pmfs = part["occupied"]
    expected = table.pmf("occupied", pmfs.shape[1])[list(table.ts).index(1.0)]
    assert_allclose(pmfs[_parts.at(1.0)], expected, atol=1e-7)

    monkeypatch.setattr(_parts.js, "solve", None)
    assert_array_equal(_parts.Parts(tmp_path, 100, 0).counts("S2")["occupied"], pmfs)
