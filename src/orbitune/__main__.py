"""The process of the `orbitune` command, which `python -m orbitune` starts too."""

import gc
import os
import sys
from importlib import metadata

from orbitune.cli.main import main


def run() -> None:
    """Run the command, and exit with its status."""
    # Importing torch makes very many long-lived objects. The garbage collector's passes over them, and its
    # last one at exit, would cost a seventh of a short run.
    gc.set_threshold(100_000)
    # torch imports Triton wherever that is installed, though a build for the CPU has no use for it.
    if metadata.version("torch").endswith("+cpu") and os.environ.get("TRITON_INTERPRET") != "1":
        sys.modules.setdefault("triton", None)  # type: ignore[arg-type]
    status = main()
    if not sys.modules.get("triton"):  # it would list all of its frozen objects as leaks
        gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
