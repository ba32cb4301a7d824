"""The `orbitune` command. The first word picks the command, and the rest goes to Hydra."""

import shlex
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from orbitune import progress
from orbitune.cli.terminal import interrupt, own_messages, report_failure, show_summary
from orbitune.errors import InputError, handled_by

USAGE = """\
Orbitune designs satellite constellations by gradient descent.

Usage: orbitune COMMAND [key=value ...]

  optimize     design a constellation     orbitune optimize targets.name=Brazil
  evaluate     measure a design or fleet  orbitune evaluate fleet.file=iridium.tle
  size         find the cheapest design   orbitune size targets=europe require.mean_max_revisit_min=30
  trade        find a Pareto front        orbitune trade targets.name=Brazil
  reconfigure  plan maneuvers in orbit    orbitune reconfigure fleet.file=own.tle maneuver.delta_v_m_s=20
  landscape    plot the loss              orbitune landscape experiment=toy
  calibrate    choose the temperatures    orbitune calibrate
  summarize    compare a sweep's runs     orbitune summarize outputs/SWEEP

`orbitune optimize --help` lists the config groups and every key. Add -m to sweep: seed=1,2,3.
"""
COMMANDS = ("optimize", "evaluate", "size", "trade", "reconfigure", "landscape", "calibrate", "summarize")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for wrong input, 1 for another failure, or 128 + a signal."""
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("--help", "-h", "help", "--version"):
        print(f"orbitune {metadata.version('orbitune')}" if command == "--version" else USAGE.rstrip())
        return 0
    with own_messages(), progress.shown(True), handled_by(interrupt):
        try:
            if command not in COMMANDS:
                raise InputError(
                    f"{command}: no such command. The first word is one of {', '.join(COMMANDS)}."
                )
            return _summarize(rest) if command == "summarize" else _run_with_hydra(command, rest)
        except (Exception, KeyboardInterrupt) as error:
            return report_failure(error)


def _summarize(arguments: list[str]) -> int:
    """Runs that failed are a finding of the summary, and do not fail the command."""
    parser = ArgumentParser(
        prog="orbitune summarize",
        description="Tabulate the runs below DIR, and write summary.html and its tables there.",
    )
    parser.add_argument("folder", metavar="DIR", help="the folder of a sweep, of several, or of one run")
    try:
        folder = parser.parse_args(arguments).folder
    except SystemExit as ending:
        return int(ending.code or 0)
    show_summary(Path(folder).expanduser())
    return 0


def _run_with_hydra(command: str, arguments: list[str]) -> int:
    # Imported here, so that the usage is printed at once.
    from hydra.types import RunMode

    from orbitune.cli.composition import compose_command
    from orbitune.cli.job import run_single
    from orbitune.cli.sweep import run_sweep

    with compose_command(command, arguments) as composed:
        if composed is None:
            return 0
        if composed.config.hydra.mode == RunMode.MULTIRUN:
            return run_sweep(command, composed.flags, composed.config, composed.context)
        command_line = shlex.join(["orbitune", command, *arguments])
        return run_single(command, command_line, composed.config, composed.context)
