"""An option that the command names wins over an experiment."""

import pytest
import yaml
from cli.command import TINY, result, run, succeed

from orbitune.settings.base import dotted
from orbitune.settings.root import Settings

pytestmark = pytest.mark.usefixtures("undrawn")
GLOBAL = "# @package _global_\n"


def composed(command):
    """The keys that `--cfg job` shows, and the notices."""
    ended = succeed("optimize", *command.split(), "--cfg", "job")
    return yaml.safe_load(ended.out), ended.said


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).with_suffix(".yaml").write_text(text)


def check(command, expected, dropped=None):
    tree, said = composed(command)
    assert {key: dotted(tree)[key] for key in expected} == expected
    assert [line.partition(" drops the experiment's conflicting ")[2] for line in said] == (
        [f"{dropped}."] if dropped else []
    )
    Settings(**tree)


SHIPPED = {
    "experiment=europe objective=coverage": ({"objective.revisit_weight": 0},),
    "experiment=europe objective=worst_case": (
        {"objective.revisit_weight": 1, "objective.over_targets": "max"},
    ),
    "experiment=europe objective=coverage ablation=lambda_0p01": ({"objective.revisit_weight": 0.01},),
    "experiment=europe objective=coverage objective.revisit_weight=3": ({"objective.revisit_weight": 3},),
    "experiment=imaging targets=europe": ({"targets.kind": "europe", "targets.name": None}, "targets.name"),
    "experiment=imaging targets=europe targets.kind=region": ({"targets.name": "Brazil"},),
    "experiment=navigation targets=points targets.file=a.csv": (
        {"targets.count": None},
        "targets.count, targets.latitude_deg",
    ),
    "experiment=navigation targets=europe": ({"targets.count": 1000}, "targets.latitude_deg"),
    "experiment=imaging constellation=eccentric": (
        {"constellation.perigee_km": [400, 800], "constellation.node_local_time_h": [9, 15]},
        "constellation.altitude_km",
    ),
    "experiment=europe constellation=circular": (
        {"constellation.planes": 2, "constellation.start.raan_deg": [0, 180]},
        "constellation.start.perigee_km, constellation.start.excess_km",
    ),
}


@pytest.mark.parametrize("command", SHIPPED)
def test_the_option_wins_and_the_experiments_other_keys_stay_unless_they_conflict(command):
    check(command, *SHIPPED[command])


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("experiment=imaging targets=europe targets.name=Peru", "targets.name"),
        ("experiment=imaging targets=points", "targets.file"),
        ("experiment=imaging constellation=eccentric constellation.raan_deg=9", "constellation.raan_deg"),
        ("experiment=typo targets=europe", "targets.cuont"),
    ],
)
def test_a_mistake_that_is_not_the_options_doing_is_still_refused(command, key, here):
    write(here, {"experiment/typo": GLOBAL + "targets: {cuont: 5}"})
    ended = run("evaluate", "--config-dir", ".", *command.split())
    assert ended.status == 2
    assert ended.said[-1].startswith(f"Error: {key}: ")


def test_users_own_groups_and_experiments_follow_the_rule(here):
    orbits = "constellation: {planes: 3, perigee_km: 500, excess_km: 900}\n"
    files = {
        "experiment/base": GLOBAL + orbits + "objective: {coverage_weight: 0, beta_min: 5}",
        "experiment/mine": GLOBAL + "defaults: [base]\nobjective: {revisit_weight: 2}",
        "constellation/low": "altitude_km: 400",
        "constellation/lower": "defaults: [low]\nper_plane: 1",
        "launch/polar": GLOBAL + "constellation: {altitude_km: 700}\nobjective: {beta_min: 7}",
        "primary": "defaults: [config, _self_]\nobjective: {revisit_weight: 2}",
    }
    write(here, files)
    mine, shape = "--config-dir . experiment=mine", "constellation.perigee_km, constellation.excess_km"
    weights = {"objective.coverage_weight": 1, "objective.revisit_weight": 0, "objective.beta_min": 5}
    check(f"{mine} objective=coverage", weights, "objective.coverage_weight")
    check(f"{mine} constellation=lower", {"constellation.altitude_km": 400, "constellation.planes": 3}, shape)
    check(f"{mine} +launch=polar ablation=beta_1", {"objective.beta_min": 1}, shape)
    check("--config-dir . --config-name primary objective=coverage", {"objective.revisit_weight": 0})


def test_an_option_with_a_target_replaces_the_experiments_whole_section(here):
    sections = "optimizer: {_target_: a.B, momentum: 0.9}\ncallbacks: {old: {_target_: a.C}}"
    files = {
        "primary": "defaults: [_self_, {optimizer: null}, {callbacks: null}, {experiment: null}]",
        "experiment/mine": GLOBAL + sections,
        "optimizer/other": "_target_: a.D",
        "callbacks/one": "one: {_target_: a.E}",
        "callbacks/two": "two: {_target_: a.F}",
    }
    write(here, files)
    mine = "--config-dir . --config-name primary experiment=mine"
    tree, _ = composed(f"{mine} optimizer=other")
    assert (tree["optimizer"], list(tree["callbacks"])) == ({"_target_": "a.D"}, ["old"])
    tree, _ = composed(f"{mine} callbacks=[one,two]")
    assert (tree["optimizer"]["momentum"], list(tree["callbacks"])) == (0.9, ["one", "two"])


def test_a_sweeps_jobs_follow_the_rule_and_the_notice_comes_once(here):
    write(here, {"experiment/mine": GLOBAL + "targets: {latitude_deg: [0, 50]}"})
    jobs = "experiment=mine", "targets=global,europe", "name='job${hydra:job.num}'"
    ended = succeed(
        "evaluate", "-m", "--config-dir", ".", *TINY, "window.lifetime_days=0", *jobs, "hydra.sweep.dir=sweep"
    )
    assert [result(f"sweep/{job}")["config"]["targets"]["latitude_deg"] for job in "01"] == [[0, 50], None]
    notice = "targets=europe drops the experiment's conflicting targets.latitude_deg."
    assert ended.said.count(notice) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_experiment_without_a_package_line_gives_way_too(encoding, here):
    (here / "experiment").mkdir()
    (here / "experiment" / "bare.yaml").write_text("objective: {revisit_weight: 2}\n", encoding)
    check("--config-dir . experiment=bare objective=coverage", {"objective.revisit_weight": 0})
