import os

import pytest

from npc._base.errors import InputError
from npc._base.files import make_directory, write_atomically


def test_writing_replaces_the_content_and_nothing_else(tmp_path):
    (tmp_path / "file").touch(0o600)
    (tmp_path / "link").symlink_to("file")
    write_atomically(tmp_path / "link", "é")
    assert (tmp_path / "file").read_bytes() == "é".encode()
    assert (tmp_path / "file").stat().st_mode & 0o777 == 0o600
    assert sorted(os.listdir(tmp_path)) == ["file", "link"]
    with pytest.raises(InputError, match="is a file"):
        make_directory(tmp_path / "file/below")
    with pytest.raises(InputError, match="cannot write"):
        write_atomically(tmp_path, "")


def test_what_sudo_creates_goes_to_the_user(tmp_path, monkeypatch):
    owners = {}
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "567")
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(os, "chown", lambda path, *ids, **_: owners.update({os.stat(path).st_ino: ids}))
    write_atomically(tmp_path / "a/b/file", b"")
    assert owners == {(tmp_path / name).stat().st_ino: (1234, 567) for name in ("a", "a/b", "a/b/file")}
