import hashlib
import io
import tarfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from bayesloc.api import example

DATA = "Exercise/ROSES_DataSet/"


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """Puts an archive of our own, served on this machine, in place of the public one."""
    path = tmp_path / "class.tar.gz"
    with tarfile.open(path, "w:gz") as tar:
        names = ("station.dat", "tables/ak135.Pn", "._station.dat", "run.sh", "../../../out.dat")
        for name in (*(DATA + name for name in names), "Exercise/Plot/other.dat"):
            member = tarfile.TarInfo(name)
            member.size = 4
            tar.addfile(member, io.BytesIO(b"data"))
        link = tarfile.TarInfo(DATA + "link.dat")
        link.type, link.linkname = tarfile.SYMTYPE, "station.dat"
        tar.addfile(link)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    local = example.EXAMPLES["nevada"]._replace(
        url=f"http://127.0.0.1:{server.server_port}/{path.name}",
        sha256=hashlib.sha256(path.read_bytes()).hexdigest(),
    )
    monkeypatch.setitem(example.EXAMPLES, "nevada", local)
    monkeypatch.setattr(example, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield path
    server.shutdown()
    server.server_close()


def test_only_data_files_are_unpacked_and_the_download_is_kept(archive, command, tmp_path):
    folder = tmp_path / "a" / "b" / "nevada"
    assert command("example", "nevada", "--out", folder)[0] == 0
    files = {path for path in tmp_path.rglob("*") if path.is_file()}
    files -= set(folder.glob(".bayesloc.*"))
    cached = tmp_path / "cache" / "examples" / "nevada.tar.gz"
    assert files == {archive, cached, folder / "station.dat", folder / "tables" / "ak135.Pn"}

    archive.unlink()
    status, _, message = command("example", "nevada", "--out", folder)
    assert status == 2 and "--overwrite" in message
    (folder / "station.dat").write_text("edited")
    status, _, message = command("example", "nevada", "--out", folder, "--overwrite")
    assert (status, (folder / "station.dat").read_text()) == (2, "edited")
    (folder / "station.dat").unlink()
    assert command("example", "nevada", "--out", folder, "--overwrite")[0] == 0
    assert (folder / "station.dat").read_text() == "data"


@pytest.mark.parametrize(("fault", "cause"), [("changed", "SHA256"), ("gone", "404")])
def test_a_bad_download_unpacks_nothing(archive, command, tmp_path, fault, cause):
    archive.write_bytes(b"something else")
    if fault == "gone":
        archive.unlink()
    status, _, message = command("example", "nevada", "--out", tmp_path / "nevada")
    assert status == 1
    assert "could not download" in message and cause in message
    assert not (tmp_path / "nevada").exists()


def test_unknown_example_lists_the_known(archive, command):
    status, _, message = command("example", "utah")
    assert status == 2 and "choose from nevada" in message
