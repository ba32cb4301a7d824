"""Tables in the terminal and in a notebook."""

import io

import pytest
from report.results import optimized
from rich.console import Console

from orbitune.report.formats import TextTable
from orbitune.report.summary import print_result, print_table

TABLE = TextTable(
    ("Run", "Mean maximum revisit time", "Coverage", "Maximum revisit time"),
    [("seed=0, method=search\x1b[2J", "1,234.5 ± 10.2", "12.34 ± 0.05", "2,880.0 ± 100.0")],
)


def printed(show, subject, width):
    console = Console(file=io.StringIO(), width=width, markup=False)
    show(console, subject)
    return console.file.getvalue()


@pytest.mark.parametrize("width", [20, 50, 72, 200])
def test_a_table_wraps_but_never_breaks_a_number(width):
    text = printed(print_table, TABLE, width)
    assert set(" ".join([*TABLE.header, *TABLE.rows[0][1:]]).split()) <= set(text.split())
    assert "\x1b" not in text
    assert width == 20 or max(map(len, text.splitlines())) <= width
    assert (len(text.splitlines()) == 2) == (width == 200)


def test_the_terminal_and_a_notebook_show_the_same_table():
    result = optimized(targets={"count": 8}, window={"hours": 3}).model_copy(update={"warnings": ("<b>",)})
    text, html = printed(print_result, result, 80), result._repr_html_()
    assert "Verified Design Initial design Best Walker" in " ".join(text.split())
    assert text.startswith("Targets: The globe from 70°S to 70°N, as 8 points")
    assert "Best Walker pattern: Walker delta 4/2/1, inclination 53.25°." in text
    for words in (
        "Mean maximum revisit time (min)",
        "4,321",
        f"{result.verified.coverage_pct:.2f}",
        "no better than the best Walker pattern",
    ):
        assert words in text
        assert words in html
    assert "Warning: &lt;b&gt;" in html
