import hashlib
import os
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest

from votelab import DataWarning, InputError, datasets
from votelab.datasets._files import FILES_OF, REGISTRY, Download

HASH = hashlib.sha256(b"votes").hexdigest()


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        trouble = self.server.troubles.pop(0) if self.server.troubles else None
        if trouble is None:
            super().do_GET()
        elif trouble != "hang up":
            self.send_error(trouble)


@pytest.fixture
def troubles():
    return []


@pytest.fixture
def asked():
    return []


@pytest.fixture
def server(tmp_path, monkeypatch, troubles, asked):
    monkeypatch.setattr("votelab.datasets._files._PAUSES", (0, 0))
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("VOTELAB_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "remote.txt").write_bytes(b"votes")
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as http:
        http.troubles, http.asked = troubles, asked
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


def test_downloads_once_then_uses_the_cache(server, tmp_path):
    download = Download("x.txt", f"{server}/remote.txt", HASH)
    assert download.fetch().read_bytes() == b"votes"
    (tmp_path / "remote.txt").unlink()
    assert download.fetch() == tmp_path / "cache" / "x.txt"


def test_a_download_with_the_wrong_hash_is_not_kept(server, tmp_path):
    with pytest.raises(datasets.DataUnavailableError, match="wrong hash"):
        Download("x.txt", f"{server}/remote.txt", "0" * 64).fetch()
    assert not (tmp_path / "cache" / "x.txt").exists()


def test_failure_says_which_file_to_save_where(server):
    with pytest.raises(
        datasets.DataUnavailableError, match=r"Save http.*gone as .*x\.txt\n\n.*VOTELAB_DATA"
    ):
        Download("x.txt", f"{server}/gone", HASH).fetch()


def test_the_local_folder_comes_first_and_is_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("VOTELAB_DATA", str(tmp_path))
    assert Download("remote.txt", f"{server}/gone", HASH).fetch() == tmp_path / "remote.txt"
    with pytest.raises(InputError, match="not the expected file"):
        Download("remote.txt", f"{server}/gone", "0" * 64).fetch()


@pytest.mark.parametrize("trouble", [503, 429, "hang up"])
def test_a_passing_failure_is_tried_again(server, troubles, trouble):
    troubles += [trouble] * 2
    assert Download("x.txt", f"{server}/remote.txt", HASH).fetch().read_bytes() == b"votes"


@pytest.mark.parametrize(("status", "tries"), [(404, 1), (403, 1), (500, 3)])
def test_a_lasting_failure_gives_the_status(server, troubles, asked, status, tries):
    troubles += [status] * 5
    with pytest.raises(datasets.DataUnavailableError, match=f"HTTP {status}"):
        Download("x.txt", f"{server}/remote.txt", HASH).fetch()
    assert len(asked) == tries


def test_a_file_saved_by_hand_with_the_wrong_hash(server, tmp_path):
    (tmp_path / "cache").mkdir()
    (saved := tmp_path / "cache" / "x.txt").write_bytes(b"<html>")
    with pytest.raises(datasets.DataUnavailableError, match=r"x\.txt has the wrong hash.*HTTP 404"):
        Download("x.txt", f"{server}/gone", HASH).fetch()
    assert saved.read_bytes() == b"<html>"
    with pytest.warns(DataWarning, match="wrong hash.*downloaded again"):
        assert Download("x.txt", f"{server}/remote.txt", HASH).fetch().read_bytes() == b"votes"


@pytest.mark.parametrize("umask", [0o022, 0o002, 0o077])
def test_a_download_follows_the_umask(server, tmp_path, umask):
    before = os.umask(umask)
    try:
        (tmp_path / "plain").touch()
        path = Download("x.txt", f"{server}/remote.txt", HASH).fetch()
    finally:
        os.umask(before)
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.fixture
def offline(tmp_path, monkeypatch):
    tried = []

    def fail(url, *_):
        tried.append(url)
        raise OSError("no network")

    monkeypatch.setattr("votelab.datasets._files._download", fail)
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("VOTELAB_DATA", raising=False)
    return tried


@pytest.mark.parametrize("loader", FILES_OF)
def test_a_loader_names_all_its_missing_files_at_once(loader, offline):
    with pytest.raises(datasets.DataUnavailableError) as caught:
        getattr(datasets, loader)()
    assert all(f"Save {file.url} as" in str(caught.value) for file in FILES_OF[loader])
    assert sorted(offline) == sorted({file.url for file in FILES_OF[loader]})  # one try each
    assert caught.value._render_traceback_() == [f"DataUnavailableError: {caught.value}"]


@pytest.mark.slow
@pytest.mark.parametrize("loader", FILES_OF)
def test_a_loader_needs_no_file_but_those_it_declares(loader, require, tmp_path, request):
    require(loader)
    for path in datasets.download(loader):
        shutil.copy(path, tmp_path)
    request.getfixturevalue("offline")
    request.getfixturevalue("monkeypatch").setenv("VOTELAB_DATA", str(tmp_path))
    assert getattr(datasets, loader)() is not None


def test_files_that_an_argument_adds_are_named_with_the_rest(offline):
    with pytest.raises(datasets.DataUnavailableError) as caught:
        datasets.england_incumbency(until=2015)
    assert str(caught.value).count("Could not download") == len(FILES_OF["england_incumbency"]) + 2


def test_a_bad_argument_is_refused_before_any_download(offline):
    with pytest.raises(InputError, match="term must be"):
        datasets.ep_roles(term=3)


def test_download_names_a_shared_file_once(offline):
    with pytest.raises(datasets.DataUnavailableError) as caught:
        datasets.download("parlgov", "electoral_systems")
    assert str(caught.value).count("Could not download") == 3
    with pytest.raises(InputError, match="loader must be one of"):
        datasets.download("spain")


def test_a_mistyped_folder_is_noticed(offline, tmp_path, monkeypatch):
    monkeypatch.setenv("VOTELAB_DATA", str(tmp_path / "dtaa"))
    with pytest.raises(datasets.DataUnavailableError, match="dtaa, but there is no such folder"):
        datasets.dublin_west()
    (tmp_path / "dtaa").mkdir()
    with pytest.raises(datasets.DataUnavailableError, match=r"under that name in .*dtaa"):
        datasets.dublin_west()


def test_the_registry_matches_the_list_of_sources(shared_file):
    sources = pd.read_csv(shared_file("data/sources.tsv"), sep="\t", index_col="file")
    for file in REGISTRY.values():
        assert sources.loc[file.name, ["url", "sha256"]].to_list() == [file.url, file.sha256]


def test_every_file_in_the_registry_has_a_loader():
    assert {file for files in FILES_OF.values() for file in files} == set(REGISTRY.values())
