"""Public data that some tests read, and that the repository does not hold. See docs/architecture.md."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("ORBITUNE_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="set ORBITUNE_TEST_DATA to the published files")
