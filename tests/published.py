"""Public data that some tests read, and that the repository does not hold. See docs/architecture.md."""

import os
from pathlib import Path

import pytest

_FOLDER = os.environ.get("ORBITUNE_TEST_DATA")
needs_data = pytest.mark.skipif(
    not _FOLDER, reason="set ORBITUNE_TEST_DATA to a folder with CelesTrak's and Natural Earth's files"
)


def published(name=""):
    """The path of a published file, or of their folder. Only for a test that is marked `needs_data`."""
    return Path(_FOLDER, name)
