"""The examples of docs/extending.md, as a researcher would run them."""

import json
import shutil
import signal
import sys

import pytest
from cli.command import column, result, rows, run, succeed
from cli.test_docs import ROOT, SMALL_SETTINGS, blocks, commands
from runs.stops import counting

PAGE = ROOT / "docs" / "extending.md"
QUICK = ("steps=8", "method.effort=0.01")
SMALL = ("targets.count=16", "window.hours=6", "window.lifetime_days=2", "trainer.threads=1")
TRAP = "import pathlib\npathlib.Path('sprung').touch()\ndef term(orbits): ...\n"


@pytest.fixture
def mine(here, monkeypatch):
    (here / "mine" / "experiment").mkdir(parents=True)
    (here / "mine" / "launch.py").write_text(blocks(PAGE, "python")[0], "utf-8")
    (here / "mine" / "experiment" / "launch.yaml").write_text(blocks(PAGE, "yaml")[0])
    monkeypatch.setattr(sys, "path", [*sys.path])
    return here


@pytest.mark.usefixtures("undrawn")
def test_a_swept_term_reaches_the_history_the_summary_and_the_report(mine):
    assert len(blocks(PAGE, "python")[0].splitlines()) < 30
    succeed(*commands(PAGE)[0], *QUICK, *SMALL, "hydra.sweep.dir=sweep")
    free, heavy = rows("sweep/summary.csv")
    assert float(heavy["verified_northmost_deg_mean"]) == pytest.approx(75, abs=1.5)
    assert float(free["verified_northmost_deg_mean"]) < 60
    for page in ("summary.html", "1/report.html"):
        assert "Northmost latitude" in (mine / "sweep" / page).read_text("utf-8")
    assert "soft_launch" in rows("sweep/1/history.csv")[0]


def test_a_stopped_run_asks_for_its_code_again(mine):
    command = (
        "optimize",
        "--config-dir",
        "mine",
        "experiment=launch",
        *QUICK,
        *SMALL,
        "report=false",
        "hydra.run.dir=run",
    )
    with counting("search", signal.SIGINT):
        stopped = run(*command)
    assert stopped.status == 130, stopped.err
    refused = run("optimize", "resume=run")
    assert refused.status == 2
    assert "terms.launch: the run used launch.Launch" in refused.err
    assert "experiment=launch" in stopped.said[-1]
    succeed(*command, "resume=run")
    assert "launch" in result("run")["lifetime"]["verified"]
    assert "terms.launch is left out" in succeed("evaluate", "design=run", "report=false").err


@pytest.fixture(scope="module")
def toy_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    small = "steps=1", "method.effort=0.01", "targets.count=16", "window.hours=3", "report=false"
    succeed("optimize", "experiment=toy", *small, f"hydra.run.dir={folder}")
    return folder


@pytest.mark.parametrize(
    "keys",
    [
        {"terms": {"x": {"_target_": "trap.term"}}},
        {"optimizer": {"_target_": "trap.term"}},
        {"optimizer": {"_target_": "torch.optim.Adam", "betas": {"_target_": "trap.term"}}},
        {"optimizer": {"_target_": "torch.optim.Adam", "betas": "${oc.create:{_target_:trap.term}}"}},
        {"scheduler": {"_target_": "trap.term"}},
        {"callbacks": {"x": {"_target_": "trap.term"}}},
        {"relaxations": {"union": {"_target_": "trap.term"}}},
    ],
    ids=str,
)
def test_what_a_folder_names_is_never_imported(keys, mine, toy_run):
    (mine / "trap.py").write_text(TRAP)
    sys.path.append(str(mine))
    shutil.copytree(toy_run, mine / "run")
    record = json.loads((mine / "run" / "settings.json").read_text())
    record["settings"] |= keys
    (mine / "run" / "settings.json").write_text(json.dumps(record))
    (mine / "run" / "result.json").unlink()
    assert run("optimize", "resume=run", "steps=2").status == 2
    run("optimize", "design=run", "steps=2", "report=false")
    assert not (mine / "sprung").exists()


def test_the_other_commands_run(here):
    for n, arguments in enumerate(commands(PAGE)[2:]):
        succeed(
            *arguments,
            "steps=12",
            "method.effort=0.01",
            "logger.every_steps=1",
            "targets.count=16",
            "report=false",
            f"hydra.run.dir=run{n}",
        )
    rates = column("run0/history.csv", "lr-SGD")[:12]
    assert (rates[0], rates[6]) == pytest.approx((0.001, 0.0005))  # half way down half a cosine
    assert "val_loss" in rows("run2/history.csv")[0]
    assert result("run3")["backend"] == "fused"  # another maximum keeps the compiled pairs


def test_the_python_examples_run(here):
    first, _, second = (
        each.replace("Settings(\n", f"Settings({SMALL_SETTINGS},\n") for each in blocks(PAGE, "python")[1:]
    )
    names = {}
    exec(first.replace("'effort': 0.01", "'effort': 0.1"), names)  # the scan must find the inclination
    assert names["result"].elements["inclination_deg"] == pytest.approx(75, abs=1.5)
    exec(second, names)
    assert names["result"].gradient_steps == 4
    settings = names["settings"].replace({"method.name": "gradient", "terms": {}})
    plain, cooled = (
        names["orbitune"].optimize(settings, callbacks=each) for each in ([], [names["Cooling"]()])
    )
    assert cooled.history["loss"][0] != plain.history["loss"][0]


def test_the_method_runs(mine):
    (mine / "mine" / "guess.py").write_text(blocks(PAGE, "python")[2])
    small = (
        "targets.count=16",
        "method.effort=0.01",
        "method.evaluations=30",
        "report=false",
        "hydra.run.dir=run",
    )
    succeed(*commands(PAGE)[1], *small)
    assert (result("run")["evaluations"], result("run")["config"]["method"]["name"]) == (30, "random_search")


def test_a_term_may_have_a_config_group_of_its_own(mine):
    (mine / "mine" / "terms").mkdir()
    (mine / "mine" / "terms" / "launch.yaml").write_text(
        "launch: {_target_: launch.Launch, weight: 2, inclination_deg: 60}"
    )
    succeed("evaluate", "--config-dir", "mine", "+terms=launch", *SMALL, "report=false", "hydra.run.dir=run")
    assert result("run")["config"]["terms"]["launch"]["weight"] == 2


def test_a_stored_term_does_not_put_the_working_directory_on_the_path(mine):
    succeed(
        "evaluate",
        "--config-dir",
        "mine",
        "experiment=launch",
        *SMALL,
        "report=false",
        "hydra.run.dir=run",
    )
    (mine / "launch.py").write_text(TRAP)
    succeed("evaluate", "design=run", "report=false")
    assert str(mine) not in sys.path
