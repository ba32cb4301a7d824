"""`python -m orbitune` is the `orbitune` command."""

import sys

from orbitune.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
