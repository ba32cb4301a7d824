"""Tables as a spreadsheet meets them."""

import codecs
import csv
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitune.io.output import write_csv


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "table.csv"

    def written(value):
        write_csv(path, ["value", "next"], [[value, 1]])
        with path.open(encoding="utf-8-sig", newline="") as file:
            _, (cell, _) = csv.reader(file)
        return cell

    return written


def test_the_bytes_of_a_table(tmp_path):
    path = tmp_path / "new" / "table.csv"
    write_csv(path, ["name", "=n"], iter([("São Tomé, STP", 2)]))
    assert path.read_bytes() == codecs.BOM_UTF8 + 'name,\'=n\r\n"São Tomé, STP",2\r\n'.encode()


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        (None, ""),
        (math.nan, ""),
        (np.float32("nan"), ""),
        (0.1 + 0.2, "0.3"),
        (np.float32(0.1), "0.1"),
        (np.float64(-math.pi), "-3.141592654"),
        (-0.0, "0"),
        (-1.5e-12, "-1.5e-12"),
        (np.int64(-12_345_678_901_234), "-12345678901234"),
        (-math.inf, "'-inf"),
        ("Aix-en-Provence", "Aix-en-Provence"),
    ],
)
def test_cells(value, cell, written):
    assert written(value) == cell


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", "\tx", "\rx", " =1+1", np.str_("=1")])
def test_text_never_becomes_a_formula(text, written):
    assert written(text) == f"'{text}"


def test_a_failure_leaves_the_old_table(tmp_path):
    def rows():
        yield [1]
        raise RuntimeError("stopped")

    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(RuntimeError, match="stopped"):
        write_csv(path, ["n"], rows())
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(number=st.floats(-1e300, 1e300), text=st.text('aé,;"\n\r= '))
def test_round_trip(number, text, written):
    assert float(written(number)) == pytest.approx(number, rel=1e-9, abs=0)
    assert written(text).removeprefix("'") == text
