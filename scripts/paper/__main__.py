"""Make every table and figure of the paper, and check our values against its own.

Run it again with the same folder to go on after an interruption: finished runs are kept.
The exit status is 0 if every check passes, and 1 if one fails.
"""

import argparse
import logging
import signal
import sys
from pathlib import Path

from orbitune.io.output import write_text
from paper.checks import all_checks
from paper.commands import run_commands
from paper.figures import write_figures
from paper.runs import Runs
from paper.tables import checks_table, document


def main() -> int:
    parser = argparse.ArgumentParser(
        "scripts/reproduce_paper", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--folder", type=Path, default="outputs/paper", help="default: %(default)s")
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="key=value",
        help="given to every command. For a trial: steps=20 method.evaluations=100 targets.count=64",
    )
    options = parser.parse_intermixed_args()
    folder = options.folder.expanduser().absolute()
    if status := run_commands(folder, options.overrides):
        print("Stopped. Run the same command again to go on.", file=sys.stderr)
        return status
    logging.getLogger("orbitune").setLevel(logging.ERROR)  # each run has given its warnings already
    runs = Runs.below(folder)
    checks, page = all_checks(runs), folder / "tables.md"
    write_text(page, document(runs, checks, write_figures(folder, runs), options.overrides))
    failed = sum(not check.is_met for check in checks)
    print(f"\n{checks_table(checks)}\n\n{len(checks) - failed} of {len(checks)} checks pass. Tables: {page}")
    return 1 if failed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
