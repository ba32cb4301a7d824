"""What all tests share: no telemetry, and finished runs of a tiny problem."""

import gc
import os
from functools import cache

import pytest

pytest.register_assert_rewrite("cli.command")
os.environ["WANDB_ERROR_REPORTING"] = "false"
os.environ.setdefault("TRITON_INTERPRET", "1")  # `scripts/check_gpu` sets 0, to test the kernels on a GPU
# The workers keep every core busy, so a library's idle threads must sleep and not spin.
os.environ.update(OMP_WAIT_POLICY="passive", OPENBLAS_NUM_THREADS="1")
gc.set_threshold(100_000)  # as the command does


def pytest_collection_finish():
    gc.freeze()  # the libraries and the tests last to the end, so the collector need not look at them


def pytest_unconfigure():
    gc.unfreeze()  # Triton would list its frozen objects as leaks


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """`finished(method)` is the folder of an uninterrupted run. Copy it before changing it."""
    from cli.command import METHODS, TINY, succeed

    @cache
    def folder_of(method):
        folder = tmp_path_factory.mktemp(method)
        succeed("optimize", *TINY, *METHODS[method], f"hydra.run.dir={folder}")
        return folder

    return folder_of


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built and saved, but stay blank. Laying one out and painting it is most of its cost."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda figure, renderer: None)
