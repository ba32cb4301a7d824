"""Sweeps in this process: failures, interruptions and reruns."""

import shlex
import signal

import pytest
from cli.command import METHODS, TINY, contents, outcome, result, rows, run, spawn, succeed
from runs.stops import STOP_AT, counting

pytestmark = pytest.mark.usefixtures("undrawn")
SWEEP = ("optimize", "-m", *TINY, *METHODS["sa"])


def test_a_failing_job_leaves_its_reason_and_a_rerun_does_only_that_job(here):
    for name in "ac":
        (here / f"{name}.csv").write_text("lat,lon\n10,20\n")
    sites = "targets=points", "targets.count=null", "targets.file=a.csv,b.csv,c.csv"
    status, _, err = run(*SWEEP, *sites, "hydra.sweep.dir=sweep")
    assert status == 2
    assert [result(f"sweep/{job}")["status"] for job in range(3)] == ["done", "failed", "done"]
    assert "b.csv: no such file" in result("sweep/1")["error"]
    assert "1 of 3 jobs failed" in err
    assert result("sweep/1")["error"] in err
    assert "Traceback" not in err

    done = contents("sweep/0") | contents("sweep/2")
    (here / "b.csv").write_text("lat,lon\n10,20\n")
    succeed(*SWEEP, *sites, "hydra.sweep.dir=sweep")
    assert contents("sweep/0") | contents("sweep/2") == done
    assert outcome("sweep/1") == outcome("sweep/0")
    assert [row["status"] for row in rows("sweep/runs.csv")] == ["done"] * 3


def test_a_job_whose_loss_overflows_fails_the_sweep_with_status_1(here):
    status, _, err = run(*SWEEP, "objective.revisit_weight=1e308,0.1", "hydra.sweep.dir=sweep")
    assert status == 1
    assert [result(f"sweep/{job}")["status"] for job in range(2)] == ["failed", "done"]
    assert "not finite" in err.splitlines()[-1]


def test_an_interrupted_sweep_goes_on_as_its_message_says_and_another_does_not_overwrite_it(finished, here):
    with counting("sa", signal.SIGINT):
        stopped = run(*SWEEP, "seed=0,1")
    (sweep,) = (here / "outputs").iterdir()
    assert stopped.status == 130
    assert result(sweep / "0")["status"] == "interrupted"
    assert not (sweep / "1").exists()
    with counting("sa") as done:
        succeed(*SWEEP, "seed=0,1", *shlex.split(stopped.err.partition("again with")[2]))
    assert len(done) == sum(result(sweep / job)["evaluations"] for job in "01") - STOP_AT
    assert outcome(sweep / "0") == outcome(finished("sa"))

    assert "seed=0,1" in (sweep / "multirun.yaml").read_text()
    before = contents(sweep)
    status, _, err = run(*SWEEP, "seed=5", f"hydra.sweep.dir={sweep}")
    assert status == 2
    assert "seed was 0, not 5" in err
    assert contents(sweep) == before


@pytest.mark.parametrize(
    ("varied", "is_warned"),
    [
        (["method=search,ga"], True),
        (["method._target_=null,mine.method", "seed=1"], True),
        (["method=search,ga", "window.lifetime_days=0,30"], False),
        (["experiment=toy,imaging"], False),
        (["method=sa,ga"], False),
    ],
)
def test_a_life_that_differs_only_through_the_method_is_warned_of(varied, is_warned, dry_run):
    warning = (
        "Warning: The methods do not solve the same problem: method=search designs for a mission life of 365"
    )
    ended = dry_run("optimize", "-m", *varied)
    assert (ended.status, warning in ended.err) == (0, is_warned)


@pytest.mark.parametrize("launcher", [(), ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")])
def test_what_several_jobs_say_is_printed_once(launcher, here):
    (here / "a.csv").write_text("lat,lon\n89,20\n")  # no satellite reaches it, which earns a warning
    sites = "targets=points", "targets.count=null", "targets.file=a.csv,b.csv", "window.lifetime_days=0"
    jobs = "constellation.init=random", "seed=1,2", "hydra.sweep.dir=sweep"
    status, out, err = spawn("evaluate", "-m", *TINY, *sites, *jobs, *launcher)
    warnings = set(result("sweep/0")["warnings"]) & set(result("sweep/1")["warnings"])
    assert (status, bool(warnings)) == (2, True)
    for message in (*warnings, result("sweep/0")["inputs"][0], "b.csv: no such file"):
        assert (out + err).count(message) == 1, message
    assert err.splitlines()[-1].startswith("Job 2 (targets.file=b.csv seed=1) and 1 more: ")
    assert not list(here.glob("sweep/.*"))


def test_a_traceback_that_several_jobs_share_is_printed_once(here, monkeypatch):
    monkeypatch.setattr("orbitune.cli.job._run", lambda *arguments: 1 / 0)
    status, _, err = run(*SWEEP, "seed=1,2,3")
    assert (status, err.count("Traceback")) == (1, 1)
