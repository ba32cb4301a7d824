"""Bytes to text to JSON, in the forms that editors and operating systems save."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitune.errors import InputError
from orbitune.io.text import MAX_NESTING, decode, parse_json, read_bytes

PATH = Path("given.txt")
WORDS = "name,lat\nSão Tomé,0.3\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_told_by_its_mark(encoding):
    assert decode(("\ufeff" + WORDS).encode(encoding), PATH) == WORDS


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_line_endings(ending):
    assert decode(WORDS.replace("\n", ending).encode(), PATH) == WORDS


def test_marks_between_joined_files_are_dropped():
    assert decode(WORDS.encode("utf-8-sig") * 2, PATH) == WORDS * 2


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        (WORDS, "cp1252"),
        ("lat,lon\n1°,2°\n", "cp1252"),
        ("lat,lon\n1°,2°\n", "utf-8"),
        ("Zürich,−72.1,−59.7", "utf-8"),
    ],
)
def test_a_short_table_full_of_signs(words, encoding):
    assert decode(words.encode(encoding), PATH) == words


def test_a_named_encoding_is_used():
    assert decode("Омск".encode("cp1251"), PATH, "cp1251") == "Омск"
    assert decode(WORDS.encode("utf-16-le"), PATH, "utf-16-le") == WORDS


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"a", "klingon", "not text in klingon"),
        (b"a\nb\n\xe9", "utf-8", "not text in utf-8"),
        (b"lat,lon\n1,2\0\0\0\0", None, "not text"),
        (WORDS.encode("utf-16-le"), None, "Save it as UTF-8"),
    ],
    ids=["unknown", "wrong", "nul", "no mark"],
)
def test_what_is_not_text_is_refused(data, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(data, PATH, encoding)


def test_a_missing_file_a_folder_and_an_empty_file_are_named(tmp_path):
    (tmp_path / "empty").touch()
    for name, message in [("absent", "no such file"), (".", "a folder"), ("empty", "is empty")]:
        with pytest.raises(InputError, match=message):
            decode(read_bytes(tmp_path / name), tmp_path / name)


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("orbitune.io.text.MAX_FILE_BYTES", 4)
    path = tmp_path / "file"
    path.write_bytes(b"1234")
    assert read_bytes(path) == b"1234"
    path.write_bytes(b"12345")
    with pytest.raises(InputError, match="over the limit"):
        read_bytes(path)


def test_json_may_nest_to_the_limit():
    assert parse_json("[" * MAX_NESTING + "]" * MAX_NESTING, PATH)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ('{\n"a": }', "line 2: not valid JSON"),
        ("[" * (MAX_NESTING + 1) + "]" * (MAX_NESTING + 1), "nested deeper"),
        ("[" * 100_000, "nested deeper"),
        ("1" * 10_000, "thousands of digits"),
    ],
    ids=["syntax", "deep", "very deep", "long number"],
)
def test_bad_json_is_refused(document, message):
    with pytest.raises(InputError, match=message):
        parse_json(document, PATH)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.binary(max_size=40))
def test_any_bytes_give_text_or_an_input_error(data):
    try:
        decoded = decode(data, PATH)
    except InputError:
        return
    assert not {"\r", "\0"} & set(decoded)
