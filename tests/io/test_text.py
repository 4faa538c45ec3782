import bz2
import gzip
import lzma
import pickle

import pytest

from bayesloc import InputError
from bayesloc.io.parsing import text

LINES = ["station,note", "HÖFN,Reykjavík", "B,x"]


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "table").write_bytes(data)
        return tmp_path / "table"

    return save


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_way_of_saving_gives_the_same_lines(saved, encoding, end, pack):
    path = saved(pack((end.join(LINES) + end).encode(encoding)))
    assert text.read_lines(path) == LINES
    assert text.read_head(path).startswith("station,note\nH")


def test_a_guessed_code_page_is_announced_and_spares_valid_text(saved, caplog):
    assert text.read_lines(saved("Ö\n".encode() + "é\n".encode("cp1252"))) == ["Ö", "é"]
    assert "line 2: not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps([1]), "pickle, which is never read"),
        (b"PK\x03\x04rest", "workbook"),
        (b"a,b\n1,2\n\0\0\0", "line 3: holds a zero byte"),
        (gzip.compress(b"a,b\n" * 1000)[:-12], "damaged or cut short"),
        (b"a\nb\n" + b"c" * (text.MAX_LINE_BYTES + 1) + b"\n", "line 3: the line is longer"),
    ],
    ids=["pickle", "zip", "binary", "cut", "long"],
)
def test_what_is_not_text_is_refused(saved, data, message):
    with pytest.raises(InputError, match=message):
        text.read_text(saved(data))


def test_the_longest_allowed_line_is_read(saved):
    assert len(text.read_lines(saved(b"a\n" + b"c" * text.MAX_LINE_BYTES + b"\nb"))) == 3


def test_decompression_stops_at_its_limit(saved):
    with pytest.raises(InputError, match="expands to more than"):
        text.read_text(saved(gzip.compress(b"a\n" * 2**19) * 40))


def test_size_is_limited_before_and_after_decompression(saved, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 100)
    for pack in (bytes, gzip.compress):
        with pytest.raises(InputError, match="more than the limit"):
            text.read_text(saved(pack(b"a\n" * 51)))


def test_a_missing_file_or_a_folder_is_bad_input(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            text.read_text(path)
