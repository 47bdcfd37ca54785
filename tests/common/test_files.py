import json

import pytest

from rydlgt.common.errors import InputError
from rydlgt.common.files import check_format, read_json, read_text, write_json, write_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(f"a = 1{newline}# µs{newline}".encode(encoding))
    assert read_text(tmp_path / "a") == "a = 1\n# µs\n"


def test_a_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "a").write_bytes("a\n# µs".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_text(tmp_path / "a")


def test_a_large_file_is_refused(tmp_path):
    (tmp_path / "a").write_text("x" * 2001)
    with pytest.raises(InputError, match="limit of 2 kB"):
        read_text(tmp_path / "a", max_bytes=2000)


@pytest.mark.parametrize("depth", [65, 100_000])
def test_deep_json_is_refused(tmp_path, depth):
    (tmp_path / "a").write_text("[" * depth + "]" * depth)
    with pytest.raises(InputError, match="nests deeper"):
        read_json(tmp_path / "a")


def test_brackets_in_json_text_are_not_nesting(tmp_path):
    document = {"a": '\\"' + "[" * 100 + "\\", "b": "{" * 100}
    write_json(tmp_path / "a", document)
    assert read_json(tmp_path / "a") == document


def test_truncated_json_names_the_place(tmp_path):
    (tmp_path / "a").write_text(json.dumps({"a": [1, 2]}, indent=1)[:-6])
    with pytest.raises(InputError, match=r"line 4, column \d+"):
        read_json(tmp_path / "a")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_text(tmp_path / "a", "old")
    with pytest.raises(UnicodeEncodeError):
        write_text(tmp_path / "a", "new \ud800")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("document", "message"), [({"format": 2}, "Upgrade"), ([], "no format version")])
def test_unknown_formats_are_refused(tmp_path, document, message):
    with pytest.raises(InputError, match=message):
        check_format(document, tmp_path, 1)
