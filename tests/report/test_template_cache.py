"""Pages are the same whatever state the cache of compiled templates is in."""

import pytest
from jinja2 import Environment

from orbitune.report import page


@pytest.fixture
def render(tmp_path, monkeypatch):
    """Writes a page as a new process would, with `tmp_path / "cache"` for the user's cache."""
    monkeypatch.setattr(page.platformdirs, "user_cache_path", lambda name: tmp_path / "cache")

    def render():
        page._environment.cache_clear()
        page.write_page(tmp_path / "page.html", "parts.html")
        return page._environment().get_template("parts.html").module.facts([("Name", "<b>")])

    yield render
    page._environment.cache_clear()


def test_a_second_process_compiles_nothing(render, monkeypatch):
    first = render()
    monkeypatch.delattr(Environment, "compile")
    assert render() == first
    assert "&lt;b&gt;" in first


def test_a_damaged_cache_is_passed_over(render, tmp_path):
    first = render()
    (path,) = tmp_path.glob("cache/*/*")
    path.write_bytes(path.read_bytes()[:30])
    assert render() == first


def test_a_cache_that_cannot_be_written_is_done_without(render, tmp_path):
    (tmp_path / "cache").touch()
    assert "&lt;b&gt;" in render()
