"""A key on the command line is refused if none of the command's jobs uses it."""

import re
import shlex
from pathlib import Path

import pytest
from cli.command import run, succeed
from cli.test_docs import PAGES, commands

from orbitune.cli import job


@pytest.fixture(autouse=True)
def no_work(monkeypatch, here):
    monkeypatch.setattr(job, "_run", lambda *arguments: None)
    monkeypatch.setattr("orbitune.cli.studies.show_summary", lambda folder: None)


def refused(*arguments):
    ended = run(*arguments)
    keys = re.findall(r"([\w., ]+): would have no effect", ended.err.removeprefix("Error: "))
    assert ended.status == (2 if keys else 0), ended.err
    return [key for line in keys for key in line.split(", ")]


def test_the_refusal_gives_the_reason_and_leaves_nothing():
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
        ("optimize sweep=hyperparameters optimizer.lr=0.1 objective.beta_min=3", "descent.learning_rate"),
        ("optimize sweep=hyperparameters method=search objective.beta_min=3 descent.learning_rate=0.1", ""),
        ("optimize method=ga method.effort=0.5", ""),
        ("evaluate method.effort=0.5 seed=3", "method.effort"),
        ("evaluate -m seed=1,2", "seed"),
        ("evaluate -m seed=1,2 constellation.init=random", ""),
        ("size -m method=search,ga", "method"),
        ("optimize sweep=tune method=search", "descent.learning_rate"),
    ],
)
def test_only_unused_keys_are_refused(command, unused):
    assert refused(*command.split()) == unused.split()


def test_keys_from_a_runs_folder_are_not():
    succeed("evaluate", f"design={Path(__file__).parents[1] / 'runs/stored/v3/genetic'}")


@pytest.mark.slow
def test_the_docs_commands_are_not():
    for page in PAGES:
        inline = re.findall(r"`orbitune (\w+ [^`]+)`", page.read_text("utf-8"))
        for arguments in commands(page) + [shlex.split(line) for line in inline]:
            arguments = [word for word in arguments if not word.startswith("hydra/launcher=")]
            if "sweep=benchmark" in arguments:  # of 140 jobs
                arguments += ["seed=1", "experiment=benchmark/ports"]
            assert "would have no effect" not in run(*arguments).err, arguments
