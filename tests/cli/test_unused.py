"""A key on the command line is refused if none of the command's jobs uses it."""

import re
from pathlib import Path

import pytest
from cli.command import run

GRID = "sweep=hyperparameters objective.beta_min=3 objective.tau_revisit_deg=1"  # it varies the rate alone


def test_the_refusal_gives_the_reason_and_leaves_nothing(here):
    ended = run("optimize", "-m", "descent.learning_rate=0.01,0.1", "hydra.sweep.dir=sweep")
    assert ended.err == (
        "Error: descent.learning_rate: would have no effect, as `optimize method=search` chooses its own "
        "rate, unless you set optimizer.lr.\n"
    )
    assert not Path("sweep").exists()


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("evaluate maneuver.failed=90001 maneuver.days=3 steps=null", "maneuver.days"),
        ("evaluate maneuver={failed:1,fixed:2}", "maneuver.fixed"),
        ("evaluate require.max_planes=5 optimizer=sgd trainer=gpu", "require.max_planes optimizer trainer"),
        (
            "evaluate design=a.tle constellation.planes=3 constellation.altitude_km=800",
            "constellation.altitude_km",
        ),
        (
            "evaluate fleet.file=a.tle launch.altitude_km=500 window.test_days=4",
            "launch.altitude_km window.test_days",
        ),
        ("evaluate environment.f107=200 objective.pdop_limit=3", "environment.f107 objective.pdop_limit"),
        ("optimize maneuver.failed=1 maneuver.min_perigee_km=250 launch.altitude_km=500", "maneuver.failed"),
        (
            "optimize method=sa method.evaluations=10 steps=3 relaxations.union=bounded_sum",
            "steps relaxations.union",
        ),
        ("optimize descent.jitter=false descent.learning_rate=0.1 scheduler=cosine", "descent.jitter"),
        ("optimize method=gradient descent.learning_rate=0.1 optimizer.lr=0.2", "descent.learning_rate"),
        (
            "optimize constellation.share.altitude_km=plane logger.offline=true",
            "constellation.share.altitude_km logger.offline",
        ),
        ("optimize experiment=toy method=sa", ""),
        ("evaluate design=a.csv fleet.ignore=mass", "fleet.ignore"),
        ("size method.effort=2 method=ga constellation.planes=3", "method constellation.planes"),
        ("reconfigure launch.altitude_km=500 method.starts=given", "launch.altitude_km method.starts"),
        ("landscape method=gradient czml=true logger=wandb", "czml logger"),
        ("optimize -m method=search,sa method.evaluations=10 trade.designs=5", "trade.designs"),
        ("optimize -m seed=1,2 name=job${hydra:job.num} method.evaluations=10", "method.evaluations"),
        (f"optimize {GRID} optimizer.lr=0.1", "descent.learning_rate"),
        (f"optimize {GRID} method=search descent.learning_rate=0.1", ""),
        ("optimize method=ga method.effort=0.5", ""),
        ("evaluate method.effort=0.5 seed=3", "method.effort"),
        ("evaluate -m seed=1,2", "seed"),
        ("evaluate -m seed=1,2 constellation.init=random", ""),
        ("size -m method=search,ga", "method"),
        ("optimize sweep=tune method=search", "descent.learning_rate"),
    ],
)
def test_only_unused_keys_are_refused(command, unused, dry_run):
    ended = dry_run(*command.split())
    lines = re.findall(r"([\w., ]+): would have no effect", ended.err.removeprefix("Error: "))
    assert [key for line in lines for key in line.split(", ")] == unused.split()
    assert ended.status == (2 if unused else 0), ended.err


def test_keys_from_a_runs_folder_are_not(dry_run):
    assert dry_run("evaluate", f"design={Path(__file__).parents[1] / 'runs/stored/v3/genetic'}").status == 0
