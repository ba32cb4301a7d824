"""The shipped configs, and users' own."""

import pytest
import yaml
from cli.command import TINY, result, succeed

from orbitune.cli.configs import settings_of
from orbitune.cli.overrides import CONF
from orbitune.settings.root import Settings

OPTIONS = sorted(
    f"{path.parent.relative_to(CONF).as_posix()}={path.stem}".replace("/relaxation=", "=relaxation/").replace(
        "/benchmark=", "=benchmark/"
    )
    for path in CONF.glob("*/**/*.yaml")
)
NEEDS = {
    "objective=latency": ["downlink.file=stations.csv"],
    "targets=region": ["targets.name=Brazil"],
    "targets=points": ["targets.file=sites.csv"],
}


def composed(*overrides, part="job"):
    return yaml.safe_load(succeed("optimize", *overrides, "--cfg", part).out)


def test_the_defaults_are_those_of_the_python_api():
    assert Settings(**composed()) == Settings()


@pytest.mark.parametrize("option", [each for each in OPTIONS if not each.startswith(("hydra/", "sweep="))])
def test_an_option_composes_and_validates(option):
    tree = composed(option, *NEEDS.get(option, ()))
    assert Settings(**tree).as_dict().keys() == tree.keys()


@pytest.mark.parametrize("option", [each for each in OPTIONS if each.startswith("hydra/launcher=")])
def test_a_launcher_composes(option):
    launcher = composed(option, part="hydra")["hydra"]["launcher"]
    assert launcher["_target_"].endswith("RayLauncher" if "ray" in option else "SlurmLauncher")
    gpus = launcher["ray"]["remote"]["num_gpus"] if "ray" in option else launcher["gpus_per_node"]
    assert (gpus or 0) == option.endswith("gpu")


@pytest.mark.parametrize(
    "option", [each for each in OPTIONS if each.startswith("sweep=") and each != "sweep=tune"]
)
@pytest.mark.slow
def test_every_job_of_a_ready_sweep_validates_and_differs(option, here, monkeypatch):
    tried, valid = [], set()

    def validated(config, overrides):
        tried.append(overrides)
        settings = settings_of(config, overrides)
        valid.add(settings.model_dump_json())
        return settings

    monkeypatch.setattr("orbitune.cli.sweep.settings_of", validated)
    monkeypatch.setattr("orbitune.cli.sweep._launched", lambda launcher, jobs, task: [])
    succeed("optimize", option, *["seed=1"] * (option == "sweep=benchmark"))
    assert len(valid) == len(tried) > 1


def test_a_users_config_wins_over_a_shipped_one_of_the_same_name(here):
    (here / "my conf" / "experiment").mkdir(parents=True)
    (here / "my conf" / "experiment" / "toy.yaml").write_text("# @package _global_\nname: mine\n")
    succeed("evaluate", "--config-dir", "my conf", "experiment=toy", *TINY, "hydra.run.dir=run")
    assert result("run")["config"]["name"] == "mine"
