"""What the command imports and prints."""

import sys

from cli.command import METHODS, SAMPLED, TINY, UNSEEN, result, spawn, succeed

WITHOUT_TORCH = """
import sys
from orbitune.cli.main import main

statuses = [main(line.split()) for line in sys.argv[1:]]
print(statuses, sorted({"torch", "lightning", "wandb", "matplotlib.pyplot"} & set(sys.modules)))
"""


def test_help_lists_groups_and_keys_and_only_a_descent_imports_torch(here):
    evaluate = f"evaluate {' '.join(SAMPLED)} report=true czml=true access_intervals=true hydra.run.dir=run"
    genetic = (
        f"optimize {' '.join(TINY)} method=ga method.evaluations=4 method.effort=0.02 objective=latency "
        "downlink.sites=[[Quito,0,-78]] require.p95_response_min=170 spacecraft={mass_kg:100,area_m2:1} "
        "require.reentry_years=9"
    )
    lines = "--help", "optimize --help", "optimize stepz=3", "optimize steps=-1", evaluate, genetic
    ended = spawn(*lines, command=(sys.executable, "-c", WITHOUT_TORCH))
    assert ended.out.splitlines()[-1] == "[0, 0, 2, 2, 0, 0] []", ended.err
    assert (here / "run" / "report.html").exists()
    for word in ("Usage: orbitune optimize", "walker_recovery", "min_elevation_deg"):
        assert word in ended.out


def test_a_run_prints_its_table_and_nothing_of_the_frameworks(here):
    ended = spawn("optimize", *TINY, *METHODS["gradient"])
    assert (ended.status, ended.said, ended.err.count(UNSEEN)) == (0, [], 1)
    (folder,) = (here / "outputs").iterdir()
    assert [path.name for path in here.iterdir()] == ["outputs"]
    problem, table, *_ = ended.out.split("\n\n")
    assert problem.startswith("Targets: ")
    heading, rest = table.split("Coverage (%)")
    assert sorted(heading.split()) == sorted(
        ["Verified", "Design", "Initial", "design", "Best", "symmetric", "Best", "Walker"]
    )
    figures = [
        result(folder)[key]["verified"] for key in ("metrics", "initial", "best_symmetric", "best_walker")
    ]
    assert rest.split()[:4] == [f"{each['coverage_pct']:.2f}" for each in figures]
    assert ended.out.splitlines()[-1] == f"Folder: outputs/{folder.name}"


def test_a_patterns_searched_elements_are_said_in_words(here):
    free = "constellation.altitude_km=[500,900]", "constellation.inclination_deg=[40,90]"
    out = succeed(
        "optimize", *TINY, *free, "method.effort=0.01", "method=gradient", "steps=1", "hydra.run.dir=run"
    ).out
    found = result("run")["best_walker_pattern"]["elements"]
    (line,) = (line for line in out.splitlines() if line.startswith("Best Walker pattern"))
    assert f"altitude {round(found['altitude_km'], 1):g} km" in line
    assert f"inclination {round(found['inclination_deg'], 2):g}°" in line
    assert "_" not in line
