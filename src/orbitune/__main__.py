"""The process of the `orbitune` command, which `python -m orbitune` starts too."""

import gc
import sys

from orbitune.cli.main import main


def run() -> None:
    # Importing torch makes very many objects that last. Looking through them again and again, and once
    # more at the exit, costs a seventh of a short run.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
