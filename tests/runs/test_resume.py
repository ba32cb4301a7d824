"""A run that is stopped and resumed equals one that never was."""

import re
import shlex
import shutil
import signal
import sys

import pytest
from cli.command import METHODS, QUICK_SCAN, STEPS, TINY, contents, outcome, result, run, spawn, succeed
from runs import stops
from runs.stops import STOP_AT, counting

import orbitune
from orbitune.errors import Interrupted


@pytest.mark.parametrize(
    ("method", "number"),
    [("gradient", "SIGINT"), ("search", "SIGTERM"), ("sa", "SIGTERM"), ("ga", "SIGINT"), ("de", "SIGTERM")],
)
def test_a_signal_loses_no_step(method, number, finished, here):
    with counting(method, getattr(signal, number)):
        stopped = run("optimize", *TINY, *METHODS[method], "hydra.run.dir=Zoë's run (1)")
    folder = here / "Zoë's run (1)"
    assert stopped.status == {"SIGINT": 130, "SIGTERM": 143}[number]
    assert result(folder)["status"] == "interrupted"
    assert (folder / "design.tle").exists()
    advice = stopped.said[-1].removeprefix("Interrupted. Continue with: orbitune ")
    with counting(method) as done:
        succeed(*shlex.split(advice))
    assert len(done) == STEPS - STOP_AT
    assert outcome(folder) == outcome(finished(method))


def test_a_kill_loses_no_evaluation_that_was_saved(finished, here):
    arguments = "optimize", *TINY, *METHODS["sa"], "hydra.run.dir=run"
    killed = spawn("sa", *arguments, command=(sys.executable, stops.__file__))
    assert killed.status == -signal.SIGKILL, killed.err
    assert not (here / "run" / "result.json").exists()
    with counting("sa") as done:
        succeed("optimize", "resume=run")
    assert len(done) == STEPS - (STOP_AT - 1)
    assert outcome("run") == outcome(finished("sa"))


@pytest.mark.parametrize("method", ["gradient", "search"])
def test_a_kill_loses_only_the_steps_after_the_last_checkpoint(method, finished, here):
    """A copy of the folder in the midst of a step is what a kill would leave."""
    with counting(method, signal.SIGINT, meanwhile=lambda: shutil.copytree("run", "killed")):
        run("optimize", *TINY, *METHODS[method], "hydra.run.dir=run")
    assert not (here / "killed" / "result.json").exists()
    with counting(method) as done:
        succeed("optimize", "resume=killed")
    assert len(done) == STEPS - 4  # `TINY` saves every fourth step
    assert outcome("killed") == outcome(finished(method))


def test_a_signal_during_verification_loses_no_step(finished, here, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise Interrupted(signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr("orbitune.runs.optimize.Assessment", interrupt)
        assert run("optimize", *TINY, *METHODS["search"], "hydra.run.dir=run").status == 143
    assert result("run")["status"] == "interrupted"
    for name in ("design.tle", "design.omm.json", "elements.csv"):
        assert (here / "run" / name).read_bytes() == (finished("search") / name).read_bytes()
    with counting("search") as done:
        succeed("optimize", "resume=run")
    assert not done
    assert outcome("run") == outcome(finished("search"))


def test_more_steps_in_a_new_folder_equal_a_longer_run(finished, here):
    succeed("optimize", *TINY, *METHODS["gradient"], "steps=5", "hydra.run.dir=short")
    before = contents("short")
    with counting("gradient") as done:
        succeed("optimize", "resume=short", f"steps={STEPS}", "hydra.run.dir=long")
    assert len(done) == STEPS - 5
    assert outcome("long") == outcome(finished("gradient"))
    assert contents("short") == before


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        ("seed=0", 0, "is already done"),
        ("seed=3", 2, "seed was 0, not 3"),
        ("method=sa", 2, "method.name was gradient, not sa"),
        ("steps=3", 2, f"steps: the run has already taken {STEPS}"),
    ],
)
def test_a_finished_run_is_left_as_it_is(change, status, message, finished, here):
    before = contents(shutil.copytree(finished("gradient"), "run"))
    ended = run("optimize", "resume=run", change)
    assert ended.status == status
    assert message in ended.err
    assert contents("run") == before


OWN_CODE = """
import orbitune
from lightning.pytorch import Callback
from own_helper import SCALE

def tilt(orbits):
    return SCALE * orbits.elements.inclination_rad.mean(-1)

def guess(task):
    task.loss(SCALE * task.start)

def largest(gaps, beta):
    return SCALE * gaps.amax(0)

class Idle(Callback):
    pass
"""


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("evaluate +terms.tilt._target_=own_code.tilt", "tilt"),
        ("optimize method._target_=own_code.guess", "guess"),
        ("optimize method=gradient steps=1 relaxations.maximum={_target_:own_code.largest}", "largest"),
        ("optimize method=gradient steps=1 +callbacks.idle._target_=own_code.Idle", "Idle"),
    ],
)
def test_a_run_is_not_continued_with_code_that_has_changed(command, name, here, monkeypatch):
    def again():
        for module in ("own_code", "own_helper"):
            monkeypatch.delitem(sys.modules, module, raising=False)
        quick = [QUICK_SCAN] if command.startswith("optimize") else []
        return run(*command.split(), *TINY, *quick, "window.lifetime_days=0", "hydra.run.dir=run")

    monkeypatch.syspath_prepend(here)
    (here / "own_code.py").write_text(OWN_CODE)
    (here / "own_helper.py").write_text("SCALE = 1.0")
    assert again().status == 0
    (here / "own_code.py").write_text(f"# A comment changes nothing.{OWN_CODE}")
    assert "is already done" in again().err
    (here / "own_helper.py").write_text("SCALE = 0.25")
    before, refused = contents("run"), again()
    assert refused.status == 2
    assert f"the code of own_code.{name} has changed" in refused.err
    assert contents("run") == before


def test_a_notebooks_term_is_known_by_its_code_unless_the_run_has_no_record_of_that(here):
    def evaluate(operation):
        cell = f"def tilt(orbits):\n    return orbits.elements.inclination_rad.{operation}(-1)"
        exec(cell, notebook := {"__name__": "__main__"})
        settings = orbitune.Settings(targets={"count": 8}, window={"lifetime_days": 0}, report=False)
        return orbitune.evaluate(settings, "run", terms={"tilt": notebook["tilt"]})

    first = evaluate("mean")
    with pytest.raises(orbitune.InputError, match=r"the code of terms\.tilt has changed"):
        evaluate("sum")
    record = here / "run" / "settings.json"
    record.write_text(re.sub(r' code=\w+|"code": \{\},', "", record.read_text()))
    assert evaluate("mean").timings == first.timings


@pytest.mark.usefixtures("undrawn")
def test_a_rerun_removes_the_old_outputs_and_none_of_the_users_files(here):
    north = "+extra_objectives.north.targets={count:8,latitude_deg:[30,60]}"
    command = "evaluate", *TINY, north, "window.lifetime_days=1", "hydra.run.dir=run"
    succeed(*command, "report=true", "access_intervals=true", "extra_metrics=[eclipse]")
    assert (here / "run/access-north.csv").exists()
    own = ["targets-mine.csv", "access-mine.csv", "design.czml", "budgets.csv", "figures/mine.png"]
    for name in own:
        (here / "run" / name).write_text("mine")
    succeed(*command)
    succeed(*command, "hydra.run.dir=fresh")
    left, fresh = ({str(path.relative_to(name)) for path in contents(name)} for name in ("run", "fresh"))
    assert left == {*fresh, *own}
    refused = run(*command, "czml=true")
    assert (refused.status, (here / "run/design.czml").read_text()) == (2, "mine")


@pytest.mark.parametrize("name", ["result.json", "targets-north.csv"])
def test_a_folder_with_a_file_of_the_users_that_a_run_writes_is_refused(name, here):
    (here / name).write_text("{}")
    ended = run("evaluate", *TINY, "+extra_objectives.north.targets.count=8", "hydra.run.dir=.")
    assert (ended.status, (here / name).read_text()) == (2, "{}")


def test_a_run_is_not_continued_with_a_file_that_has_changed(here):
    (here / "sites.csv").write_text("lat,lon\n10,20\n")
    sites = "targets=points", "targets.file=sites.csv", "targets.count=null"
    with counting("sa", signal.SIGINT):
        assert run("optimize", *TINY, *METHODS["sa"], *sites, "hydra.run.dir=run").status == 130
    (here / "sites.csv").write_text("lat,lon\n10,21\n")
    status, _, err = run("optimize", "resume=run")
    assert status == 2
    assert "targets.file has other contents" in err
