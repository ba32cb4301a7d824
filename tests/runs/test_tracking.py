"""A sweep with `logger=wandb` and no login, read back from W&B's own offline files."""

import json
import os
import socket
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from cli.command import METHODS, TINY, result, rows, spawn

from orbitune import Settings, evaluate, load_result, optimize
from orbitune.runs.tracking import summary_of
from orbitune.settings.base import dotted


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """A socket of our own stands in for W&B's server, to show that nothing calls it."""
    home = tmp_path_factory.mktemp("wandb")
    folder = home / "my-sweep"
    with socket.create_server(("127.0.0.1", 0)) as server:
        variables = {name: None for name in os.environ if name.startswith("WANDB_")} | {
            "WANDB_ERROR_REPORTING": "false",
            "WANDB_BASE_URL": f"http://127.0.0.1:{server.getsockname()[1]}",
            **{name: home / name for name in ("NETRC", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR")},
        }
        jobs = *METHODS["sa"], "report=true,false", "logger=wandb", f"hydra.sweep.dir={folder}"
        ended = spawn(
            "optimize", "-m", *(each for each in TINY if each != "report=false"), *jobs, **variables
        )
        assert ended.status == 0, ended.err
        runs = [_read(folder / job, variables) for job in "01"]
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    return SimpleNamespace(said=ended.said, runs=runs)


def _read(job, variables):
    (file,) = job.glob("wandb/offline-run-*/*.wandb")
    command = sys.executable, "-m", "wandb", "leet", "inspect", "--json"
    ended = spawn(file, command=command, **variables | {"WANDB_MODE": "offline"})
    assert ended.status == 0, ended.err
    records = [json.loads(line) for line in ended.out.splitlines()]
    kinds = ("run", "history", "summary", "artifact", "exit")
    found = {kind: [each[kind] for each in records if each["type"] == kind] for kind in kinds}
    summary = {key: value for each in found["summary"] for key, value in each["update"].items()}
    configs = [each["config"] for each in (*found["run"], *records) if "config" in each]
    config = {key: value for each in configs for key, value in each.get("update", {}).items()}
    return SimpleNamespace(
        **found | {"summary": summary}, config=config, job=job, files=file.parent / "files"
    )


def test_without_a_login_each_job_says_that_it_is_offline(sweep):
    notices = [line for line in sweep.said if not line.startswith("Job ")]
    assert len(notices) == 2
    for notice, run in zip(notices, sweep.runs, strict=True):
        assert notice.startswith("W&B has no login, so it is offline.")
        assert str(run.files.parent) in notice


def test_each_job_is_a_run_in_the_sweeps_group(sweep):
    headers = [run.run[0] for run in sweep.runs]
    assert len({each["run_id"] for each in headers}) == 2
    assert {each["run_group"] for each in headers} == {"my-sweep"}
    assert [each["config"]["update"]["report"] for each in headers] == [True, False]
    assert [run.exit[0]["exit_code"] for run in sweep.runs] == [0, 0]


def test_the_curves_are_those_of_history_csv(sweep):
    for run in sweep.runs:
        for logged, row in zip(run.history, rows(run.job / "history.csv"), strict=True):
            expected = {name: float(cell) for name, cell in row.items() if cell}
            assert {name: logged["item"][name] for name in expected} == pytest.approx(expected, rel=1e-9)
        coverage = result(run.job)["metrics"]["verified"]["coverage_pct"]
        assert run.summary["metrics.verified.coverage_pct"] == coverage


def test_a_run_holds_the_table_the_figures_and_the_design(sweep):
    run = sweep.runs[0]
    table = json.loads((run.files / run.summary["elements.path"]).read_bytes())
    elements = rows(run.job / "elements.csv")
    assert table["columns"] == list(elements[0])
    raan = table["columns"].index("raan_deg")
    assert [row[raan] for row in table["data"]] == [float(row["raan_deg"]) for row in elements]
    figures = list(run.job.glob("figures/*.png"))
    assert figures
    for figure in figures:
        assert (run.files / run.summary[f"figures/{figure.stem}.path"]).read_bytes() == figure.read_bytes()
    (design,) = (each for each in run.artifact if each["type"] == "design")
    kept = {each["path"]: Path(each["local_path"]).read_bytes() for each in design["manifest"]["contents"]}
    names = "design.tle", "design.omm.json", "elements.csv"
    assert kept == {name: (run.job / name).read_bytes() for name in names}


def test_a_users_term_and_the_recipe_reach_the_run(here, monkeypatch):
    def tilt(orbits):
        return orbits.elements.raan_rad.sin().mean(-1)

    monkeypatch.setenv("WANDB_MODE", "offline")
    settings = Settings(
        constellation={"planes": 2, "per_plane": 1},
        targets={"count": 8},
        window={"hours": 3, "lifetime_days": 0},
        method={"recipe": "worst_case", "effort": 0.01},
        logger={"name": "wandb"},
        steps=2,
        report=False,
    )
    designed = optimize(settings, "run", terms={"tilt": tilt})
    run = _read(here / "run", {})
    assert run.history[0]["item"]["soft_tilt"] == pytest.approx(designed.history["soft_tilt"][0])
    assert run.summary["metrics.verified.tilt"] == designed.verified.tilt
    assert run.run[0]["config"]["update"]["method"]["recipe"] == "worst_case"
    assert run.summary["recipe"] == result("run")["recipe"]
    assert run.config["objective"]["beta_min"] == run.config["optimizer"]["lr"] == "scheduled"
    assert run.config["objective"]["backend"] == "fused"
    for name in ("tau_coverage_deg", "tau_revisit_deg", "beta_min", "learning_rate"):
        assert run.history[0]["item"][name] == designed.history[name][0] > 0


SMALL = Settings(
    constellation={"planes": 2, "per_plane": 1},
    targets={"count": 8},
    window={"hours": 3, "test_days": 2},
    method={"name": "gradient", "effort": 0.01},
    logger={"every_steps": 1},
    steps=2,
    report=False,
)
USED = [
    "objective.tau_revisit_deg",
    "objective.beta_min",
    "optimizer.lr",
    "objective.backend",
    "window.lifetime_days",
]
COSINE = {"_target_": "torch.optim.lr_scheduler.CosineAnnealingLR", "T_max": None}


def test_a_run_that_finds_its_checkpoint_finished_still_logs_what_was_used(here, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "offline")
    optimize(SMALL, "run")
    (here / "run" / "result.json").unlink()
    optimize(SMALL.replace({"logger.name": "wandb"}), "run")
    run = _read(here / "run", {})
    for values in (dotted(run.config), result("run")["used"]):
        assert [values[key] for key in USED] == [2, 10, 0.01, "fused", 0]  # the paper's
    assert [row["item"].get("learning_rate") for row in run.history[:2]] == [0.01, 0.01]


@pytest.mark.parametrize(
    ("job", "changes", "expected"),
    [
        (optimize, {"scheduler": COSINE, "optimizer.lr": 0.2}, [2, 10, 0.2, "fused", 0]),
        (partial(optimize, optimizer=lambda p: torch.optim.SGD(p, lr=1e-5)), {}, [2, 10, 1e-5, "fused", 0]),
        (
            optimize,
            {"method.name": "search", "objective.beta_min": 7},
            ["scheduled", 7, "scheduled", "fused", 365],
        ),
        (optimize, {"method.name": "sa", "method.evaluations": 3}, [2, 10, "unused", "unused", 0]),
        (evaluate, {"method.name": "search"}, [2, 10, "unused", "unused", 365]),
    ],
)
def test_a_result_has_the_values_that_were_used(job, changes, expected):
    used = job(SMALL.replace(changes)).used
    assert [used[key] for key in USED] == expected


def test_the_summary_has_the_lifetime_first_and_without_its_days():
    summary = summary_of(load_result(Path(__file__).parent / "stored/v2/finished"))
    assert next(iter(summary)).startswith("lifetime.")
    assert {"lifetime.verified.coverage_pct", "lifetime.best_walker.coverage_pct", "status"} <= set(summary)
    assert not any("windows" in key for key in summary)


CALLER = """
import orbitune, wandb

theirs = wandb.init(reinit="create_new", name="theirs", dir=".")
for folder, logger in (("plain", {}), ("named", {"project": "typed"})):
    small = {"targets": {"count": 8}, "window": {"hours": 1, "lifetime_days": 0}, "report": False}
    orbitune.evaluate(orbitune.Settings(**small, logger={"name": "wandb", **logger}), folder)
theirs.log({"afterwards": 1})
theirs.finish()
"""


def test_wandbs_variables_apply_and_a_callers_run_stays_open(here):
    variables = {"WANDB_PROJECT": "paper", "WANDB_NAME": "trial"}
    ended = spawn(command=(sys.executable, "-c", CALLER), WANDB_MODE="offline", **variables)
    assert ended.status == 0, ended.err
    plain, named, theirs = (_read(folder, {}) for folder in (here / "plain", here / "named", here))
    assert (plain.run[0]["project"], plain.run[0]["display_name"]) == ("paper", "trial")
    assert named.run[0]["project"] == "typed"
    assert theirs.history[-1]["item"]["afterwards"] == 1
