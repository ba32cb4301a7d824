"""Stored files state their format, and one that is newer or damaged is refused and left alone."""

import json
import shutil

import pytest
import torch
from cli.command import contents, outcome, run

FILES = [
    ("sa", "result.json"),
    ("sa", "settings.json"),
    ("sa", "checkpoints/fitness.json"),
    ("gradient", "checkpoints/last.ckpt"),
]


@pytest.fixture
def path(method, name, finished, here):
    """In a copy of a run that has to read this file to go on."""
    folder = shutil.copytree(finished(method), here / "run")
    if name != "result.json":
        (folder / "result.json").unlink()
    return folder / name


def refusal():
    before = contents("run")
    status, _, err = run("optimize", "resume=run")
    assert status == 2
    assert contents("run") == before
    return err


@pytest.mark.parametrize(("method", "name"), FILES)
def test_a_newer_format_is_refused(path):
    is_json = path.suffix == ".json"
    stored = json.loads(path.read_bytes()) if is_json else torch.load(path, weights_only=True)
    assert stored["format_version"] == 4
    stored["format_version"] = newer = stored["format_version"] + 1
    if is_json:
        path.write_text(json.dumps(stored))
    else:
        torch.save(stored, path)
    err = refusal()
    assert path.name in err
    assert f"has format version {newer}. Upgrade Orbitune to read it." in err


@pytest.mark.parametrize(("method", "name"), FILES)
def test_a_file_that_was_cut_short_is_refused(path):
    path.write_bytes(path.read_bytes()[:-40])
    err = refusal()
    assert path.name in err
    assert "is damaged" in err


def test_a_gradient_free_run_of_format_2_resumes_and_still_has_no_time_limit(finished, here):
    folder = shutil.copytree(finished("ga"), here / "run")
    (folder / "result.json").unlink()
    path = folder / "checkpoints" / "fitness.json"
    known = [[entry[0], 100.0] for entry in json.loads(path.read_bytes())["evaluations"][:5]]
    path.write_text(json.dumps({"format_version": 1, "evaluations": known}))
    record = json.loads((folder / "settings.json").read_bytes())
    record["settings"]["trainer"]["max_minutes"] = 1
    record["format_version"] = 2
    (folder / "settings.json").write_text(json.dumps(record))
    assert run("optimize", "resume=run").status == 0
    assert outcome("run") == outcome(finished("ga"))
