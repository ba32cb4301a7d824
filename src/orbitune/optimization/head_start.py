"""Old names of `methods.py`, which go once `runs` has switched."""

from orbitune.optimization.methods import find_baselines, import_training

baselines_beside_import = timed_baselines = find_baselines
__all__ = ["baselines_beside_import", "import_training", "timed_baselines"]
