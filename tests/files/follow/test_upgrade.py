import errno
import hashlib
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from spmsd.files.follow.followed_folder import bookmarks_path
from spmsd_client._support.errors import UserError
from tests.files.follow.changing_folder import append, spectrum_file, stream
from tests.files.follow.old_folder import write_old_folder

# The particles in the order in which that release numbered them.
OLD_ORDER = [*range(11), 13, 11, 12, 14]


@pytest.fixture
def upgraded(feeder):
    write_old_folder(feeder.folder)
    feeder.state.mkdir()
    shutil.copy(Path(__file__).with_name("bookmarks_v1.sqlite"), bookmarks_path(feeder.folder, feeder.state))
    return feeder


def test_released_bookmarks_go_on_with_their_run_and_know_their_particles_by_content(upgraded):
    append(upgraded.folder / "a.jsonl", stream(".jsonl", [15]))
    assert upgraded.settle() == [15]
    assert (upgraded.particles[15]["source"], upgraded.particles[15]["run"]) == ("instrument", "released")
    upgraded.stop()
    (upgraded.folder / "sub").rename(upgraded.folder / "archive")
    for path in list(upgraded.folder.glob("?.*")):
        path.rename(upgraded.folder / "archive" / path.name)
    assert upgraded.settle() == [15]
    assert list(map(upgraded.number_of, upgraded.recall(0, 14))) == OLD_ORDER


def test_a_file_that_cannot_be_read_during_the_upgrade_is_not_sent_again_later(upgraded, monkeypatch):
    open_file = Path.open

    def open_unless_locked(path, *arguments, **options):
        if path.name == "b.msgpack":
            raise PermissionError(errno.EACCES, "it is locked")
        return open_file(path, *arguments, **options)

    (upgraded.folder / "new.jsonl").write_bytes(stream(".jsonl", [15]))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_unless_locked)
        assert upgraded.settle() == [15]
        upgraded.stop(cleanly=False)
    assert upgraded.settle() == [15]


def test_the_upgrade_waits_for_a_share_that_is_not_mounted(upgraded):
    away = upgraded.folder.rename(upgraded.folder.with_name("away"))
    upgraded.folder.mkdir()
    upgraded.settle()
    (away / "sub/1 (1).csv").write_bytes(spectrum_file(15))
    away.replace(upgraded.folder)
    assert upgraded.settle() == [15]


def test_bookmarks_of_a_newer_release_are_refused(upgraded):
    with closing(sqlite3.connect(bookmarks_path(upgraded.folder, upgraded.state))) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(UserError, match="newer spmsd"):
        upgraded.run()


def test_the_digests_that_bookmarks_hold_stay_as_they_are(feeder):
    """If a reader changes what identifies a particle, files that are moved after an upgrade are sent again."""
    write_old_folder(feeder.folder)
    feeder.settle()
    digests = feeder.parts.database.all("SELECT digest FROM known WHERE seq IS NOT NULL ORDER BY digest")
    assert hashlib.sha256(b"".join(digest for (digest,) in digests)).hexdigest()[:16] == "bd59dea265268d17"
