"""The `orbitune` command. The first word picks the job, and the rest goes to Hydra."""

import sys
from collections.abc import Sequence
from importlib import metadata

from orbitune import progress
from orbitune.cli.messages import interrupt, own_messages, report_failure
from orbitune.errors import InputError
from orbitune.signals import handled_by

USAGE = """\
Orbitune designs satellite constellations by gradient descent.

Usage: orbitune COMMAND [key=value ...]

  optimize    design a constellation    orbitune optimize targets=region targets.name=Brazil
  evaluate    measure satellites        orbitune evaluate fleet.file=iridium.tle
  size        find the cheapest fleet   orbitune size targets=europe require.mean_max_revisit_min=30
  trade       weigh two metrics         orbitune trade targets=europe constellation.inclination_deg=[40,90]
  reconfigure move a flying fleet       orbitune reconfigure fleet.file=own.tle maneuver.delta_v_m_s=20
  landscape   plot the loss             orbitune landscape experiment=toy
  calibrate   choose the temperatures   orbitune calibrate
  summarize   tabulate a sweep          orbitune summarize outputs/SWEEP

`orbitune optimize --help` lists the config groups and every key. Add -m to sweep: seed=1,2,3.
"""
COMMANDS = ("optimize", "evaluate", "size", "trade", "reconfigure", "landscape", "calibrate", "summarize")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for wrong input, 1 for another failure, or 128 + a signal."""
    job, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if job in ("--help", "-h", "help", "--version"):
        print(f"orbitune {metadata.version('orbitune')}" if job == "--version" else USAGE.rstrip())
        return 0
    with own_messages(), progress.shown(True), handled_by(interrupt):
        try:
            return _dispatch(job, rest)
        except (Exception, KeyboardInterrupt) as error:
            return report_failure(error)


def _dispatch(job: str, arguments: list[str]) -> int:
    if job not in COMMANDS:
        raise InputError(f"{job}: no such command. The first word is one of {', '.join(COMMANDS)}.")
    if job == "summarize":
        from orbitune.cli.studies import summarize_command

        return summarize_command(arguments)
    from orbitune.cli.sweep import launch

    return launch(job, arguments)
