"""`logger=wandb` after `wandb login --host`, against a stub of W&B's server."""

import re
import shlex
import sys

import pytest
from cli.command import TINY, result, spawn, succeed
from runs.wandb_stub import ENTITY, KEY, serving

from orbitune.runs import tracking

WANDB = (sys.executable, "-m", "wandb")
JOB = ("evaluate", *TINY, "window.lifetime_days=0", "logger=wandb", "hydra.run.dir=my run")


@pytest.fixture(scope="module")
def logged_in(tmp_path_factory):
    with serving() as stub:
        variables = stub.environment(tmp_path_factory.mktemp("home"))
        ended = spawn("login", "--host", stub.url, KEY, command=WANDB, **variables)
        assert ended.status == 0, ended.err
        yield stub, variables


@pytest.fixture
def stub(logged_in, here, monkeypatch):
    stub, variables = logged_in
    for name, value in variables.items():
        monkeypatch.delenv(name, raising=False) if value is None else monkeypatch.setenv(name, str(value))
    stub.reset()
    yield stub
    assert stub.elsewhere == []


def test_the_stored_login_and_server_are_used_and_the_link_is_printed(stub):
    said = succeed(*JOB).said
    (name,) = stub.runs
    assert said == [f"W&B run: {stub.url}/{ENTITY}/orbitune/runs/{name}"]
    assert stub.summary["verified_loss"] == result("my run")["verified_loss"]
    assert stub.exit_codes == [0]


def test_a_login_counts_only_for_its_own_server(stub, monkeypatch):
    with serving() as other:
        monkeypatch.setenv("WANDB_BASE_URL", other.url)
        (notice,) = succeed(*JOB).said
    assert notice.startswith("W&B has no login, so it is offline.")
    assert not stub.runs | other.runs


@pytest.mark.parametrize(("mode", "notices"), [("offline", ["W&B is offline"]), ("disabled", [])])
def test_wandbs_own_mode_wins_over_a_login(mode, notices, stub, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", mode)
    assert [line.partition(".")[0] for line in succeed(*JOB).said] == notices
    assert not stub.runs


def test_a_server_that_refuses_the_run_leaves_it_offline(stub):
    stub.reset(graphql=401)
    assert re.match(r"W&B could not start .* so it is offline", " ".join(succeed(*JOB).said))


@pytest.mark.parametrize("part", ["file_stream", "upload", "artifact"])
def test_a_refused_upload_is_reported(part, stub):
    stub.reset(**{part: 403})
    assert re.match(r"Warning: The upload to W&B is incomplete \(.*403.*wandb sync", succeed(*JOB).said[-1])


def test_an_upload_that_is_cut_off_is_finished_by_the_command_given(stub, monkeypatch):
    monkeypatch.setattr(tracking, "UPLOAD_S", 0.5)
    stub.reset(file_stream=503)  # W&B tries again for ever
    warning, _, command = succeed(*JOB).said[-1].partition(" Finish it with: wandb ")
    assert "cut off after 0.5 s" in warning
    assert not stub.summary
    stub.reset()
    assert spawn(*shlex.split(command), command=WANDB).status == 0
    assert stub.summary["verified_loss"] == result("my run")["verified_loss"]
