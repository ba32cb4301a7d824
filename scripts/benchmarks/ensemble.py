"""Time 24 seeds of `method=gradient` for three satellites on the host, as an ensemble and with joblib.

python scripts/benchmarks/ensemble.py
"""

import tempfile
from collections.abc import Iterator

from measuring import ORBITUNE, machine, measured, print_table

SWEEP = "-m method=gradient constellation.planes=3 constellation.per_plane=1 seed=range(24) trainer=cpu"
CASES = {"64 targets, no reports": "targets.count=64 report=false", "2,592 targets, with reports": ""}


def seconds(overrides: str, launcher: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        keys = *f"{SWEEP} {overrides}".split(), f"hydra/launcher={launcher}", f"hydra.sweep.dir={folder}"
        return measured(*ORBITUNE, "optimize", *keys).seconds


def rows() -> Iterator[tuple[str, ...]]:
    for name, overrides in CASES.items():
        seconds(f"{overrides} seed=0,1 steps=2", "joblib")  # compiles the kernels, if need be
        joblib_s, ensemble_s = (seconds(overrides, launcher) for launcher in ("joblib", "ensemble"))
        yield name, f"{joblib_s:.1f}", f"{ensemble_s:.1f}", f"{ensemble_s / joblib_s:.2f}"


if __name__ == "__main__":
    print(machine())
    print_table(("problem", "joblib, s", "ensemble, s", "ratio"), rows())
