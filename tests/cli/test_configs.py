"""The shipped configs, and users' own."""

import re
import runpy
from itertools import zip_longest

import pytest
import yaml
from cli.command import SAMPLED, result, run, succeed
from cli.test_docs import ROOT

import orbitune
from orbitune.settings.base import dotted

CONF = ROOT / "conf"
NEEDS = {
    "objective=latency": ["downlink.file=stations.csv"],
    "targets=region": ["targets.name=Brazil"],
    "targets=points": ["targets.file=sites.csv"],
}


def options(group):
    paths = sorted((CONF / group).rglob("*.yaml"))
    return [f"{group}={path.relative_to(CONF / group).with_suffix('').as_posix()}" for path in paths]


def side_by_side(*groups):
    """Commands that between them name every option of these groups."""
    return [" ".join(filter(None, row)) for row in zip_longest(*map(options, groups))]


def composed(*overrides, part="job"):
    return yaml.safe_load(succeed("optimize", *overrides, "--cfg", part).out)


def test_the_defaults_are_those_of_the_python_api():
    assert orbitune.Settings(**composed()) == orbitune.Settings()


def test_every_key_has_a_line_with_a_description():
    def keys(tree):
        return {name: keys(value) if isinstance(value, dict) else {} for name, value in tree.items()}

    text = (CONF / "config.yaml").read_text("utf-8").partition("\nname:")[2].partition("\nhydra:")[0]
    listed, known = keys(yaml.safe_load(f"name:{text}")), keys(orbitune.Settings().as_dict())
    del listed["method"]["_target_"]  # the settings leave it out while it is null
    assert listed == known | {"optimizer": {}}
    # The elements under `start` and `share` have the description of their section, and so do these.
    as_targets = [key for key in known["downlink"] if key in known["targets"]]
    assert sorted(re.findall(r"^ {0,2}(\w+):[^#\n]*$", text, re.M)) == sorted(as_targets)


def test_help_has_the_descriptions():
    assert "min_elevation_deg: 10.0 # Elevation mask." in succeed("optimize", "--help").out


def test_the_key_reference_is_current_and_has_every_key_and_option():
    page = (ROOT / "docs" / "keys.md").read_text("utf-8")
    script = "scripts/make_key_reference.py"
    assert page == runpy.run_path(str(ROOT / script))["page"](), f"Run {script}."
    for key in dotted(orbitune.Settings().as_dict() | {"optimizer": {}}):
        name = key.rpartition(".")[2] if key.count(".") == 2 else key
        assert f"`{name}=" in page
    for path in CONF.glob("*/**/*.yaml"):
        assert f"`{path.stem}`" in page


@pytest.mark.parametrize(
    "command",
    side_by_side("experiment", "descent", "optimizer", "scheduler", "callbacks", "logger", "trainer")
    + side_by_side("objective", "targets", "constellation", "method"),
)
def test_the_options_compose_and_validate(command):
    tree = composed(*(word for option in command.split() for word in (option, *NEEDS.get(option, ()))))
    assert orbitune.Settings(**tree).as_dict().keys() == tree.keys()


@pytest.mark.parametrize(
    "option", [option for option in options("hydra/launcher") if "ensemble" not in option]
)
def test_a_clusters_launcher_composes(option):
    launcher = composed(option, part="hydra")["hydra"]["launcher"]
    assert launcher["_target_"].endswith("RayLauncher" if "ray" in option else "SlurmLauncher")
    gpus = launcher["ray"]["remote"]["num_gpus"] if "ray" in option else launcher["gpus_per_node"]
    assert (gpus or 0) == option.endswith("gpu")


@pytest.mark.parametrize(
    ("command", "count"),
    [
        ("sweep=ablations", 9),
        ("sweep=baselines seed=1", 4),
        ("sweep=benchmark seed=1 method=ga", 7),
        ("sweep=hyperparameters objective.tau_revisit_deg=1 objective.beta_min=3", 2),
        ("sweep=optimizers scheduler=cosine", 4),
        ("sweep=random_starts seed=1,2", 2),
        ("sweep=relaxations", 5),
    ],
)
def test_every_job_of_a_ready_grid_validates_and_differs(command, count, dry_run, monkeypatch):
    valid = []
    monkeypatch.setattr("orbitune.cli.sweep.check_keys_are_used", lambda _, jobs, exempt: valid.extend(jobs))
    assert dry_run("optimize", *command.split()).status == 0
    assert len({repr(settings) for _, settings in valid}) == len(valid) == count


def test_a_users_config_wins_over_a_shipped_one_of_the_same_name(here):
    (here / "my conf" / "experiment").mkdir(parents=True)
    (here / "my conf" / "experiment" / "toy.yaml").write_text("# @package _global_\nname: mine\n")
    succeed("evaluate", "--config-dir", "my conf", "experiment=toy", *SAMPLED, "hydra.run.dir=run")
    assert result("run")["config"]["name"] == "mine"


def test_only_two_experiments_need_files_and_they_say_where_those_are(here):
    needy = [
        path for path in sorted(CONF.glob("*/**/*.yaml")) if re.search(r"\bfile:", path.read_text("utf-8"))
    ]
    assert [path.stem for path in needy] == ["added", "cities"]  # no `sweep=` uses these
    for path in needy:
        status, _, err = run("optimize", f"experiment=benchmark/{path.stem}")
        assert status == 2
        assert re.match(r"Error: \w+\.file: docs/examples/\S+ is in Orbitune's repository", err)
