import os
import threading

import pytest

from bmsstream import InputError
from bmsstream.files import write_atomically


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    target = tmp_path / "cell.json"
    write_atomically(target, "old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match=r"cell\.json.*No space"):
        write_atomically(target, "new")
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_file_is_replaced_once_its_reader_has_done(tmp_path):
    target = tmp_path / "cell.json"
    target.write_text("old")
    threading.Timer(0.1, target.open().close).start()
    write_atomically(target, "new")
    assert target.read_text() == "new" and list(tmp_path.iterdir()) == [target]


@pytest.mark.posix
def test_a_link_is_followed_and_kept(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write_atomically(tmp_path / "link", b"data")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"data"
