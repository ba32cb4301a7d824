"""A way to check a command without running its jobs."""

import pytest
from cli.command import Ended, run

from orbitune.errors import InputError

_ACCEPTED = "The command would have begun its work."


@pytest.fixture
def dry_run(here, monkeypatch):
    """`dry_run(*arguments)` is `run`, but ends with status 0 where the first job would begin.

    With `corners=True`, a grid has only two jobs: one with each key's first value, and one with its last.
    """

    def stop(*arguments):
        raise InputError(_ACCEPTED)

    def dry_run(*arguments, corners=False):
        with monkeypatch.context() as patch:
            patch.setattr("orbitune.cli.job._run", stop)
            patch.setattr("orbitune.cli.sweep._Sweep.run_batch", stop)
            if corners:
                patch.setattr(
                    "orbitune.cli.sweep.product",
                    lambda *axes: [[axis[end] for axis in axes] for end in (0, -1)],
                )
            status, out, err = run(*arguments)
        return Ended(0 if _ACCEPTED in err else status, out, err)

    return dry_run
