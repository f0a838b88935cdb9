import errno
import os
import stat

import pytest

from dante.system.atomic_files import make_folder, write_durably


def test_the_file_is_on_the_disk_before_its_name_and_its_name_before_the_return(tmp_path, monkeypatch):
    path, synced = tmp_path / "file", []
    monkeypatch.setattr(os, "fsync", lambda opened: synced.append((os.fstat(opened), path.exists())))
    write_durably(path, "µ\r\n")
    (file, named_at_first), (folder, named_at_last) = synced
    assert (file.st_size, named_at_first) == (4, False)
    assert (folder.st_ino, named_at_last) == (tmp_path.stat().st_ino, True)
    assert path.read_bytes() == "µ\r\n".encode()


def test_a_failed_write_names_the_file_and_leaves_only_the_old_content(tmp_path):
    def until_the_disk_is_full():
        yield b"half"
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_durably(tmp_path / "file", b"old")
    with pytest.raises(OSError, match=r"No space left.*/file'"):
        write_durably(tmp_path / "file", until_the_disk_is_full())
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"old"}


def test_a_file_that_must_be_new_replaces_nothing(tmp_path):
    write_durably(tmp_path / "file", "first", replace=False)
    with pytest.raises(FileExistsError):
        write_durably(tmp_path / "file", "second", replace=False)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "first"}


def test_a_replaced_file_keeps_its_permissions_unless_others_are_given(tmp_path):
    path = tmp_path / ("µ" * 120)
    for mode, expected in [(0o600, 0o600), (None, 0o600), (0o664, 0o664)]:
        write_durably(path, "", mode=mode)
        assert stat.S_IMODE(path.stat().st_mode) == expected


def test_what_root_makes_in_another_account_s_folder_is_that_account_s(tmp_path):
    if os.geteuid() == 0:  # anybody else can only check that the files are their own
        os.chown(tmp_path, 12345, 54321)
    make_folder(tmp_path / "data" / "datasets")
    write_durably(tmp_path / "data" / "datasets" / "golden.csv", "")
    owners = [(path.stat().st_uid, path.stat().st_gid) for path in [tmp_path, *tmp_path.rglob("*")]]
    assert owners == [owners[0]] * 4
