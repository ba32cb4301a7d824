"""The process of the `orbitune` command, which `python -m orbitune` starts too."""

import gc
import sys

from orbitune.cli.main import main


def run() -> None:
    """Run the command, and exit with its status."""
    # Importing torch makes very many long-lived objects. The garbage collector's passes over them, and its
    # last one at exit, would cost a seventh of a short run.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
