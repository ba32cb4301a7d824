"""A key that a command names and does not use gets a notice."""

import re
import shlex

import pytest
from cli.command import PROBLEM, succeed
from cli.test_docs import PAGES, commands

from orbitune.cli import task

SMALL = (*PROBLEM, "window.lifetime_days=0")


def notices(*arguments):
    return [line for line in succeed(*arguments).said if "not used by" in line]


@pytest.fixture
def no_work(monkeypatch, here):
    monkeypatch.setattr(task, "_run", lambda *arguments: None)


def test_the_notice_names_the_keys_and_their_command(here):
    assert notices("evaluate", *SMALL, "maneuver.failed=90001", "maneuver.days=3") == [
        "Warning: maneuver.failed, maneuver.days: not used by `evaluate`, only by `reconfigure`."
    ]


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("optimize trade.designs=5", ["trade.designs"]),
        ("evaluate require.max_planes=5 optimizer=sgd", ["require.max_planes", "optimizer"]),
        ("optimize method.evaluations=10", ["method.evaluations"]),
        ("optimize method=sa method.evaluations=10 steps=3", ["steps"]),
        ("optimize descent.jitter=false descent.learning_rate=0.1", ["descent.jitter"]),
        ("optimize experiment=toy method=sa", []),
        ("size require.coverage_pct=50 method.effort=2 method=search", []),
        ("size require.coverage_pct=50 constellation.planes=3", ["constellation.planes"]),
        ("size require.coverage_pct=50 method=ga", ["method"]),
        ("landscape method=cma", ["method"]),
        ("landscape method=gradient", []),
        ("optimize -m method=search,sa method.evaluations=10 trade.designs=5", ["trade.designs"]),
        ("optimize -m seed=1,2 method.evaluations=10", ["method.evaluations"]),
    ],
)
def test_only_unused_keys_are_named(command, unused, no_work, monkeypatch):
    monkeypatch.setattr("orbitune.cli.studies.show_summary", lambda folder: None)
    assert [line.split(": ")[1] for line in notices(*command.split())] == unused


def test_keys_from_a_runs_folder_get_none(finished, here):
    assert not notices("evaluate", f"design={finished('sa')}", "report=false")


def test_the_docs_commands_get_none(caplog):
    from orbitune.cli.unused import warn_of_unused_keys

    for page in PAGES:
        inline = re.findall(r"`orbitune (\w+ [^`]+)`", page.read_text("utf-8"))
        for job, *arguments in commands(page) + [shlex.split(each) for each in inline]:
            # An experiment, a sweep or a run's folder may choose the method.
            is_default = not re.search("experiment=|sweep=|resume=|method=", " ".join(arguments))
            warn_of_unused_keys(job, "search" if is_default else None, arguments)
    assert not caplog.text
