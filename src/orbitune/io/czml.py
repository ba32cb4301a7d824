"""To be deleted once `runs` imports this from `orbitune.io.output`."""

from orbitune.io.output import format_czml as format_czml
