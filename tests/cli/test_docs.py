"""The docs' commands are accepted, their examples run on small problems, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path
from unittest import mock

import pytest
from cli.command import result, run, succeed

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
MISSIONS = ["imaging", "navigation", "europe_capped"]
SMALL_SETTINGS = "steps=4, method={'effort': 0.01}, window={'hours': 3, 'test_days': 8}"
QUICKLY = {
    "evaluate": ["window.lifetime_days=0"],
    "optimize": ["window.lifetime_days=0", "steps=2", "method.effort=0.01"],
    "size": ["window.lifetime_days=0", "steps=2", "method.effort=0.01", "require.max_satellites=1"],
}


def blocks(page, language):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [text for kind, text in fenced if kind == language]


def commands(page):
    lines = "".join(blocks(page, "")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("orbitune ")]


def without_wandb(arguments):
    """W&B keeps a service for the life of its process, so it has tests of its own in other processes."""
    return [word for word in arguments if not word.startswith("logger")]


def test_each_command_composes_validates_and_uses_its_keys(dry_run):
    """A command in running text may have placeholders, so it need only not be refused for an unused key."""
    fenced = {tuple(arguments) for page in PAGES for arguments in commands(page)}
    texts = [page.read_text("utf-8") for page in PAGES]
    inline = {
        tuple(shlex.split(line)) for text in texts for line in re.findall(r"`orbitune (\w+ [^`]+)`", text)
    }
    assert len(fenced) > 20
    for arguments in sorted(fenced | inline):
        if arguments[0] == "summarize" or "--config-dir" in arguments:  # other tests make their files
            continue
        ended = dry_run(*(word for word in arguments if not word.startswith("hydra/launcher=")), corners=True)
        assert "would have no effect" not in ended.err, arguments
        assert ended.status == 0 or arguments not in fenced, (arguments, ended.err)


def test_the_readmes_commands_begin_in_an_empty_folder_or_name_the_file_that_they_need(here):
    class Began(BaseException):
        pass

    lines = re.findall(r"\| `orbitune ([^`]+)`", (ROOT / "README.md").read_text("utf-8"))
    assert len(lines) > 5
    for line in lines:
        if file := re.search(r"\w+\.(xlsx|tle)", line):
            ended = run(*shlex.split(line))
            assert (ended.status, file[0] in ended.err) == (2, True), line
        else:
            with mock.patch("orbitune.runs.run.Run.__enter__", side_effect=Began), pytest.raises(Began):
                run(*shlex.split(line))


def mission_command(name):
    (arguments,) = (
        words for words in commands(ROOT / "docs" / "examples.md") if f"experiment={name}" in words
    )
    return arguments


def test_the_worked_examples_run(here):
    shutil.copytree(ROOT / "docs" / "examples", here / "docs" / "examples")
    for arguments in commands(ROOT / "docs" / "examples.md"):
        if not arguments[1].startswith("experiment="):  # the missions have their own tests
            succeed(*arguments, "report=false", "window.hours=3", *QUICKLY[arguments[0]])
    results = [result(folder) for folder in (here / "outputs").iterdir()]
    assert [each["status"] for each in results] == ["done"] * 6
    assert result("outputs/cheapest")["sizing"]["cost"]["per_plane"] == 3
    assert result("outputs/added")["fixed_satellites"] == 6


@pytest.mark.parametrize("mission", MISSIONS)
def test_descent_lowers_a_missions_verified_loss(mission, here):
    """By one descent, since a search would pass with no steps at all: it begins with the best pattern."""
    arguments = mission_command(mission)
    small = "window.lifetime_days=0", "targets.count=16", "report=false"
    succeed("evaluate", *arguments[1:], *small, "hydra.run.dir=start")
    succeed(*arguments, *small, "method=gradient", "steps=16", "method.effort=0.01", "hydra.run.dir=end")
    start, end = (result(folder)["verified_loss"] for folder in ("start", "end"))
    assert end < start - 0.01 * abs(start)


@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.usefixtures("undrawn")
def test_the_python_page_runs(here):
    code = "".join(blocks(ROOT / "docs" / "python.md", "python"))
    names = {}
    exec(
        code.replace("Settings(\n", f"Settings({SMALL_SETTINGS},\n").replace("max_steps=100", "max_steps=2"),
        names,
    )
    assert (names["result"].gradient_steps, len(names["module"].satellites())) == (4, 4)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_its_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
