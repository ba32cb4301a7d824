"""Wrong input ends with status 2 and one line that names the key."""

import shlex

import pytest
from cli.command import TINY, run

WRONG = {
    "constelation.planes=3": "constelation.planes: no such setting. Did you mean constellation.planes?",
    "planes=3": "planes: no such setting. Did you mean constellation.planes?",
    "+constellation.plane=3": "constellation.plane: no such setting. Did you mean constellation.planes?",
    "descent.learning_rate=nan": "descent.learning_rate: must be a finite number",
    "constellation.inclination_deg=[80,20]": "constellation.inclination_deg: has its bounds reversed",
    "constellation.inclination_deg=20,80": "constellation.inclination_deg=20,80: has several values. Add -m",
    "constellation.eccentricity=0.3": "constellation.eccentricity: allows a perigee altitude of -",
    "constellation.raan_deg=0 constellation.mean_anomaly_deg=0": "constellation: every element is fixed",
    "constellation.planes=2000 window.samples=100000 window.offsets_days=[0,1,2,3,4,5,6,7,8,9] "
    "constellation.per_plane=5": "window.samples: 10,000 satellites at 100,000 times need about",
    "method=adam": "method=adam: no such option. Choose from cma, de, ga, gradient, sa, search",
    "constellation=3": "constellation=3: no such option. Choose from circular,",
    "seed = 3": "seed: cannot be read as key=value",
    "seed=${nope}": "seed: Interpolation key 'nope' not found",
    "resume=nowhere": "resume: ",
    "method=sa trainer=ddp": "trainer.devices: method=sa runs in one process",
    "logger=wandb logger.project=a/b": "logger.project: ",
    "--config-dir nowhere": "--config-dir: nowhere is not a folder",
    "-m seed=1,2 trainer=ddp": "trainer.devices: DDP cannot be combined with -m. DDP spreads one design",
    "-m seed=-1,-2": "seed: must be greater than or equal to 0",
    "-m seed=interval(1,3)": "seed=interval(1,3): needs a sweeper",
    "-m seed=range(3,1)": "seed=range(3,1): has no values",
    "-m hydra/launcher=joblib hydra.launcher.n_jobs=0": "hydra.launcher.n_jobs: must be at least 1",
}


@pytest.mark.parametrize("arguments", WRONG)
def test_a_wrong_setting_is_named_and_nothing_is_written(arguments, here):
    status, out, err = run("optimize", *shlex.split(arguments))
    assert (status, out) == (2, "")
    assert err.startswith(f"Error: {WRONG[arguments]}")
    assert len(err.splitlines()) == 1
    assert not list(here.iterdir())


def test_an_unknown_command_lists_the_known_ones():
    status, _, err = run("optimise")
    assert status == 2
    assert "optimize, evaluate, size" in err


def test_a_folder_that_cannot_be_made_is_refused(here):
    (here / "file").touch()
    status, _, err = run("optimize", *TINY, "hydra.run.dir=file/run")
    assert status == 2
    assert err.startswith("Error: hydra.run.dir: cannot write to")


def test_a_users_own_file_is_not_overwritten(here):
    (here / "targets.csv").write_text("mine")
    status, _, err = run("evaluate", *TINY, "hydra.run.dir=.")
    assert status == 2
    assert "would overwrite its targets.csv" in err
    assert {path.name: path.read_text() for path in here.iterdir()} == {"targets.csv": "mine"}
