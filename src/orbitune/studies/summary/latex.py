"""A table for a paper, as LaTeX."""

from collections.abc import Sequence

from orbitune.report.listing import Listing

_SPELLED = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[*"}  # after a row's end, these would be its options
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": "$-$", "–": "--"}
)


def tabular(listing: Listing, note: str) -> str:
    """A `tabular` for the package booktabs. Every cell is text, whatever it holds."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(" ".join(cell.split()).translate(_SPELLED) for cell in cells) + r" \\"

    lines = [
        rf"% Needs \usepackage{{booktabs}}. {note}",
        rf"\begin{{tabular}}{{l{'r' * (len(listing.header) - 1)}}}",
        *(r"\toprule", line(listing.header), r"\midrule", *map(line, listing.rows), r"\bottomrule"),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
