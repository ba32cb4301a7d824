"""Time whole commands with narrow sensors, worst cases and groups, beside a default search.

    python scripts/benchmarks/commands.py [--beside SRC] [--rounds 1] [COMMAND ...]

--beside runs each command in another checkout too, given its `src` folder, in turn with ours. Both designs
are then measured by this checkout on the same days. The sites of `worst_case` are AstroReason-Bench's, from
ORBITUNE_TEST_DATA.
"""

import argparse
import logging
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

from measuring import ORBITUNE, Process, in_turns, machine, measured, print_table, step_s

from orbitune import Settings, evaluate, load_result

# Sixteen satellites, just released from two launches.
RELEASED = "name,epoch,altitude_km,inclination_deg,LTAN,mean_anomaly_deg,bstar\n" + "".join(
    f"{name}{n},2027-01-01,{orbit},{0.05 * n:.2f},0.0002\n"
    for name, orbit in (("S", "520,97.48,22.5"), ("M", "590,45,4.5"))
    for n in range(8)
)
COMMANDS = {
    "default": "optimize targets.name=Brazil",
    "plan": "reconfigure fleet.file={folder}/released.csv targets.name=Australia targets.count=100 "
    "sensor.max_off_nadir_deg=30 window.hours=48 maneuver.delta_v_m_s=15 maneuver.days=90 "
    "maneuver.max_height_change_km=0",
    "worst_case": "optimize objective=worst_case targets=points targets.file={sites} window.hours=48 "
    "window.start=2025-07-17T12:00:00 window.lifetime_days=0 constellation.planes=6 "
    "constellation.per_plane=1 constellation.altitude_km=[500,835] constellation.inclination_deg=[0,180] "
    "sensor.max_off_nadir_deg=29.4",
    "narrow": "optimize targets.name=Spain constellation.planes=4 constellation.per_plane=3 "
    "constellation.inclination_deg=[35,100] sensor.max_off_nadir_deg=20 window.hours=48",
    "globe": "optimize experiment=continuous_globe",
    "imaging": "optimize experiment=imaging",
    "walker_step": "optimize experiment=walker_recovery",
    "rideshares": "optimize experiment=rideshares",
}
OURS_ALONE = ("rideshares",)
SAME_DAYS = 64


def ran(name: str, folder: Path, source: str | None, *more: str) -> Process:
    folder.mkdir()
    (folder.parent / "released.csv").write_text(RELEASED)
    data = Path(os.environ.get("ORBITUNE_TEST_DATA", folder))
    places = {"folder": folder.parent, "sites": next(data.rglob("astro-reason-revisit-1.csv"), "")}
    words = [word.format(**places) for word in COMMANDS[name].split()]
    elsewhere = ("env", f"PYTHONPATH={source}") if source else ()
    return measured(*elsewhere, *ORBITUNE, *words, *more, f"hydra.run.dir={folder}")


def loss_of(folder: Path, ours: Path) -> float:
    result = load_result(ours)
    keys = {
        "design": folder,
        "window.start": result.window_start.isoformat(),
        "fleet": {},
        "extra_metrics": [],
    }
    keys |= {"window.test_days": SAME_DAYS, "penalties.min_distance_km": 0}
    return evaluate(Settings(**result.config).replace(keys)).verified_loss


def row(name: str, beside: str | None, rounds: int) -> list[str]:
    sources = {"ours": None} | ({"theirs": beside} if beside and name not in OURS_ALONE else {})
    is_step = name == "walker_step"

    def time_and_memory(place: Path, source: str | None) -> tuple[float, float]:
        shutil.rmtree(place, ignore_errors=True)
        process = ran(name, place, source)
        return 1e3 * step_s(load_result(place)) if is_step else process.seconds, process.peak_gb

    with tempfile.TemporaryDirectory() as folder:
        runs = (partial(time_and_memory, Path(folder, who), source) for who, source in sources.items())
        times, peaks_gb = zip(*in_turns(runs, rounds), strict=True)
        losses = [loss_of(Path(folder, who), Path(folder, "ours")) for who in sources]
    return [
        f"`{name}`",
        ", ".join(f"{each:.1f}" for each in times) + " ms" * is_step,
        *[f"{times[0] / times[-1]:.2f}" if len(times) > 1 else ""] * bool(beside),
        ", ".join(f"{each:.3f}" for each in losses),
        f"{peaks_gb[0]:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commands", nargs="*", metavar="COMMAND", help=", ".join(COMMANDS))
    parser.add_argument("--beside", metavar="SRC")
    parser.add_argument("--rounds", type=int, default=1, help="of which the median is taken")
    options = parser.parse_args()
    if unknown := set(options.commands) - set(COMMANDS):
        parser.error(f"no such command: {', '.join(sorted(unknown))}")
    print(machine())
    names = options.commands or list(COMMANDS)
    for source in {None, options.beside}:  # compiles the kernels
        for name in (each for each in names if not (source and each in OURS_ALONE)):
            with tempfile.TemporaryDirectory() as folder:
                few = ["targets.count=8"] * (name != "worst_case")
                ran(name, Path(folder, name), source, "steps=2", "method.effort=0.01", "report=false", *few)
    header = ["command", "s", *["ratio"] * bool(options.beside), "loss", "GB"]
    print_table(header, (row(name, options.beside, options.rounds) for name in names))


if __name__ == "__main__":
    logging.getLogger("orbitune").setLevel(logging.ERROR)
    main()
