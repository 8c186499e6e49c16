import errno
import gzip
import os
import random
import shutil
import sqlite3
import time
from pathlib import Path, PurePosixPath, PureWindowsPath

import psutil
import pytest
from structlog.testing import capture_logs

from spmsd.files.follow import bookmarks
from spmsd.files.follow.followed_folder import bookmarks_path, source_name
from spmsd.files.readers import messages
from spmsd.files.readers.settings import ReadingSettings
from tests.files.follow.changing_folder import (
    ChangingFolder,
    append,
    small_particle,
    spectrum_file,
    stream,
    write_ams,
    written,
)

STREAMS = (".jsonl", ".msgpack", ".csv")


def events(logs, name):
    return [entry for entry in logs if entry["event"] == name]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 23, 96])
def test_whatever_happens_to_the_folder_each_particle_is_sent_once_and_can_be_recalled(feeder, seed):
    chance = random.Random(seed)
    folder = ChangingFolder(feeder.folder, chance, (*STREAMS, ".txt"))
    feeder.outbox_bytes = 3000

    def go_on():
        if chance.random() < 0.15:
            feeder.stop(cleanly=chance.random() < 0.5)
        feeder.daemon_is_there = chance.random() < 0.7
        feeder.run(0.5, chance.randrange(3))

    for _ in range(30):
        folder.change(between=go_on)
        go_on()
        if chance.random() < 0.1:
            feeder.settle()
    feeder.daemon_is_there = True
    feeder.run(60, 30)
    assert sorted(feeder.settle()) == list(range(folder.count))
    assert feeder.damage == []
    recalled = []
    while len(recalled) < folder.count:
        recalled += feeder.recall(len(recalled), folder.count) or [None]
    for seq, particle in enumerate(recalled):
        assert particle | {"meta": None} == feeder.particles[seq] | {"meta": None}


@pytest.mark.parametrize("suffix", STREAMS)
@pytest.mark.parametrize("count", [3, 10, 25])
def test_a_file_that_is_written_anew_is_sent_whole_whatever_its_length_and_date(feeder, suffix, count):
    path = feeder.folder / f"today{suffix}"
    path.write_bytes(stream(suffix, range(10, 20)))
    feeder.settle()
    status = path.stat()
    path.write_bytes(stream(suffix, range(20, 20 + count)))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert feeder.settle() == list(range(10, 20 + count))


def at_the_next_particle(feeder, monkeypatch, change):
    """Calls `change` once, while the feeder has the file open."""

    def change_once(_timeout_s):
        monkeypatch.delattr(feeder.parts.outbox, "wait_for_room")
        change()
        return True

    monkeypatch.setattr(feeder.parts.outbox, "wait_for_room", change_once)


def test_a_file_that_is_written_anew_while_it_is_open_keeps_its_start(feeder, monkeypatch):
    def lines(numbers):
        return b"".join(stream(".jsonl", [number]).rstrip().ljust(2**16 - 1) + b"\n" for number in numbers)

    path = feeder.folder / "a.jsonl"
    path.write_bytes(lines(range(20)))
    feeder.run(0, 1)
    at_the_next_particle(feeder, monkeypatch, lambda: path.write_bytes(lines(range(20, 50))))
    assert set(feeder.settle()) >= set(range(20, 50))


@pytest.mark.parametrize("suffix", STREAMS)
@pytest.mark.parametrize("kept_share", [0, 0.37])
def test_a_file_that_is_cut_while_it_is_open_loses_and_doubles_nothing(feeder, monkeypatch, suffix, kept_share):
    path = feeder.folder / f"a{suffix}"
    content = stream(suffix, range(400))
    path.write_bytes(content)
    feeder.run(0, 1)
    at_the_next_particle(feeder, monkeypatch, lambda: os.truncate(path, int(kept_share * len(content))))
    feeder.run(1, 1)
    assert path.stat().st_size < len(content)
    path.write_bytes(content)
    assert sorted(feeder.settle()) == list(range(400))


@pytest.mark.parametrize("suffix", STREAMS)
def test_no_particle_is_made_of_a_files_old_content_and_its_new(feeder, monkeypatch, suffix):
    monkeypatch.setattr(messages, "_READ_BYTES", 2**13)
    path = feeder.folder / f"a{suffix}"
    path.write_bytes(stream(suffix, range(11_000, 11_400)))
    feeder.run(0, 1)
    at_the_next_particle(feeder, monkeypatch, lambda: path.write_bytes(stream(suffix, range(70_000, 70_400))))
    with capture_logs() as logs:
        sent = feeder.settle()
    assert sent == [*range(11_000, 11_000 + len(sent) - 400), *range(70_000, 70_400)]
    assert [one["time"] for one in feeder.particles.values()] == [small_particle(number)["time"] for number in sent]
    assert "written anew" in events(logs, "file_unreadable")[0]["error"]


def test_an_old_file_among_many_is_seen_to_change(feeder):
    for number in range(100):
        (feeder.folder / f"{number}.jsonl").write_bytes(stream(".jsonl", [number]))
    feeder.run()
    append(feeder.folder / "0.jsonl", stream(".jsonl", [100]))
    assert feeder.run(10, 10) == list(range(101))


def test_a_backlog_goes_out_by_time_whatever_its_names_and_polarities(feeder):
    for number in range(1, 50):
        folder = feeder.folder / "zyx"[number // 20]
        folder.mkdir(exist_ok=True)
        write_ams(folder, number, "pn" if number % 7 else "n")
    for name, numbers in (("a.jsonl", range(101, 120, 2)), ("b.msgpack", range(100, 120, 2))):
        (feeder.folder / name).write_bytes(stream(Path(name).suffix, numbers))
    assert feeder.run() == list(range(1, 7))
    assert feeder.settle() == [*range(1, 50), *range(100, 120)]
    assert feeder.particles[0]["instrument"] == "atofms"


def test_a_live_particle_that_waits_for_its_partner_holds_up_no_other(feeder):
    now = time.strftime("%y%m%d%H%M%S", time.gmtime())
    write_ams(feeder.folder, 1, "p", now)
    write_ams(feeder.folder, 2, "pn", now)
    assert feeder.run() == [2]
    write_ams(feeder.folder, 1, "n", now)
    assert feeder.run() == [2, 1]
    assert {"pos", "neg"} <= feeder.particles[1].keys()


def test_a_pair_that_is_moved_file_by_file_and_its_peak_list_are_not_sent_again(feeder):
    write_ams(feeder.folder, 1)
    (feeder.folder / "a.pkl").write_text("1,1,1,23.0,900,50,0,0.5\n1,0,1,35.0,900,50,0,0.5\n")
    assert feeder.settle() == [1]
    for number, path in enumerate(sorted(feeder.folder.iterdir())):
        (feeder.folder / str(number)).mkdir()
        path.rename(feeder.folder / str(number) / path.name)
        assert feeder.settle() == [1]


@pytest.mark.parametrize("packing", ["gzip", "zip", "gztar"])
def test_files_that_are_packed_after_they_were_sent_are_known_and_recalled(feeder, packing):
    day = feeder.folder / "day"
    day.mkdir()
    write_ams(day, 0)
    for first, suffix in zip((1, 3, 5), STREAMS, strict=True):
        (day / f"a{suffix}").write_bytes(stream(suffix, [first, first + 1]))
    (day / "1 (1).csv").write_bytes(spectrum_file(7))
    feeder.outbox_bytes = 2
    feeder.run(30, 30)
    if packing == "gzip":
        for path in sorted(day.iterdir()):
            path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()
            feeder.settle()
    else:
        shutil.make_archive(day, packing, day)
        shutil.rmtree(day)
    assert feeder.settle() == list(range(8))
    assert [particle["time"] for particle in feeder.recall(0, 7)] == [p["time"] for p in feeder.particles.values()]
    assert feeder.damage == []


def test_rows_that_come_after_their_particle_was_sent_are_named_and_double_nothing(feeder):
    path = feeder.folder / "a.csv"
    content = stream(".csv", range(4))
    cut = content.rindex(b"\n2,") + 1
    path.write_bytes(content[:cut])
    feeder.settle()
    append(path, content[cut:])
    feeder.settle()
    path.rename(feeder.folder / "b.csv")
    assert feeder.settle() == list(range(4))
    assert ["--settle" in cause for _, cause in feeder.damage] == [True]


def test_misses_go_out_between_their_particles_and_once(feeder):
    rows = [f"{number},1000,400.0,0.0,05-DEC-2015 12:00:{number:02}\r\n".encode() for number in range(6)]
    write_ams(feeder.folder, 3, stamp="151205120002")
    del rows[2]
    (feeder.folder / "a.sem").write_bytes(b"".join(rows[:4]) + rows[4][:30])
    feeder.daemon_is_there = False
    feeder.run()
    assert [message.seq for message in feeder.parts.outbox.unsent(0)] == [None, None, 0, None, None]
    feeder.daemon_is_there = True
    feeder.run()
    feeder.stop(cleanly=False)
    append(feeder.folder / "a.sem", rows[4][30:])
    shutil.copy(feeder.folder / "a.sem", feeder.folder / "copy.sem")
    feeder.settle()
    assert [miss["time"] % 60 for miss in feeder.misses.values()] == [0, 1, 3, 4, 5]
    assert {miss["source"] for miss in feeder.misses.values()} == {"instrument"}


def test_what_comes_and_goes_while_the_daemon_is_away_is_kept(feeder):
    feeder.daemon_is_there = False
    (feeder.folder / "a.jsonl").write_bytes(stream(".jsonl", range(5)))
    feeder.run()
    feeder.stop(cleanly=False)
    (feeder.folder / "a.jsonl").unlink()
    feeder.daemon_is_there = True
    assert feeder.run() == list(range(5))


def test_with_a_full_outbox_no_file_stays_open_and_one_that_goes_unread_is_named(feeder):
    feeder.outbox_bytes = 2000
    feeder.daemon_is_there = False
    path = feeder.folder / "a.msgpack"
    path.write_bytes(stream(".msgpack", range(3000)))
    feeder.run()
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    path.unlink()
    with capture_logs() as logs:
        feeder.run()
    assert [entry["file"] for entry in events(logs, "file_gone_unread")] == [str(path)]


@pytest.fixture
def sent_long_ago(feeder):
    """Particles 0 to 9, five to a file, which the outbox has let go."""
    feeder.outbox_bytes = 2
    for first in (0, 5, 10):
        (feeder.folder / f"{first}.jsonl").write_bytes(stream(".jsonl", range(first, first + 5)))
        feeder.run()
    feeder.run(60, 6)
    assert feeder.parts.outbox.particles(0, 9) == []
    return lambda first=0: [particle["meta"]["particle"] for particle in feeder.recall(first, 9)]


def test_a_rotated_file_is_recalled_from_where_it_went_and_never_from_its_successor(feeder, sent_long_ago):
    (feeder.folder / "0.jsonl").rename(feeder.folder / "old.jsonl")
    (feeder.folder / "0.jsonl").write_bytes(stream(".jsonl", range(20, 30)))
    with pytest.raises(OSError, match=r"0\.jsonl"):
        sent_long_ago()
    feeder.run()
    assert sent_long_ago() == list(range(10))


def test_a_deleted_file_is_given_up_only_when_it_has_not_turned_up(feeder, sent_long_ago):
    (feeder.folder / "5.jsonl").unlink()
    feeder.run()
    assert sent_long_ago() == list(range(5))
    with pytest.raises(OSError, match="searched"):
        sent_long_ago(5)
    feeder.run(3 * bookmarks.MOVE_TAKES_S)
    assert sent_long_ago(5) == []


@pytest.mark.parametrize("leaves_mount_point", [False, True])
def test_a_share_that_is_away_is_waited_for(feeder, sent_long_ago, leaves_mount_point):
    away = feeder.folder.rename(feeder.folder.with_name("away"))
    if leaves_mount_point:
        feeder.folder.mkdir()
    feeder.stop()
    feeder.run(3600)
    with pytest.raises(OSError, match=r"No such file|searched"):
        sent_long_ago()
    away.replace(feeder.folder)
    assert feeder.run() == list(range(15))
    assert sent_long_ago() == list(range(10))


def test_a_locked_file_is_waited_for(feeder, sent_long_ago, monkeypatch):
    def locked(*_, **__):
        raise PermissionError(errno.EACCES, "it is locked")

    (feeder.folder / "new.jsonl").write_bytes(stream(".jsonl", [15]))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", locked)
        assert feeder.run(3600) == list(range(15))
        with pytest.raises(OSError, match="locked"):
            sent_long_ago()
    assert feeder.run(5) == list(range(16))
    assert feeder.damage == []


def test_damage_is_named_once_and_the_rest_is_sent(feeder):
    path = feeder.folder / "a.jsonl"
    path.write_bytes(stream(".jsonl", [0]) + b"{broken\n" + written(".jsonl", small_particle(1) | {"pos": {}}))
    for number in (2, 3):
        feeder.settle()
        append(path, stream(".jsonl", [number]))
    path.rename(feeder.folder / "b.jsonl")
    assert feeder.settle() == [0, 2, 3]
    assert len(feeder.damage) == 2


def test_what_other_flags_can_read_is_sent_after_a_restart(feeder):
    (feeder.folder / "a.csv").write_text("particle,time,mz,area\n1,01/02/2024 10:00:00,23,9\n")
    (feeder.folder / "b.jsonl").write_bytes(written(".jsonl", small_particle(2) | {"time": "01/02/2024 11:00:00"}))
    feeder.run()
    assert feeder.run(100) == []
    assert len(feeder.damage) == 2
    feeder.stop()
    feeder.settings = ReadingSettings(timezone="UTC", date_order="dmy")
    assert feeder.settle() == [1, 2]


def test_a_damaged_file_that_goes_on_growing_is_named(feeder):
    path = feeder.folder / "a.msgpack"
    path.write_bytes(stream(".msgpack", [0]) + b"\xc1")
    for number in range(1, 20):
        append(path, stream(".msgpack", [number]))
        feeder.run(3, 1)
    assert [origin for origin, _ in feeder.damage] == [str(path)]


def test_on_a_full_disk_nothing_is_sent_that_is_not_noted(feeder, monkeypatch):
    feeder.run()
    database = feeder.parts.database
    database.all("PRAGMA max_page_count = 1")
    (feeder.folder / "a.jsonl").write_bytes(stream(".jsonl", range(200)))

    def make_room(_pause_s):
        assert feeder.parts.outbox.unsent(0) == []
        database.all("PRAGMA max_page_count = 100000")

    monkeypatch.setattr(feeder.parts.follower.stop, "wait", make_room)
    with capture_logs() as logs:
        assert feeder.run() == list(range(200))
    assert "full" in events(logs, "bookmarks_not_saved")[0]["error"]


def test_a_number_is_on_the_disk_before_it_is_sent(feeder, tmp_path):
    (feeder.folder / "a.jsonl").write_bytes(stream(".jsonl", range(60)))
    feeder.run()
    assert feeder.parts.database.one("PRAGMA synchronous") == (2,)
    alone = shutil.copy(bookmarks_path(feeder.folder, feeder.state), tmp_path / "after a power cut")
    assert sqlite3.connect(alone).execute("SELECT next_seq FROM feeder").fetchone() == (60,)


def test_bookmarks_that_are_deleted_under_the_feeder_are_written_anew(feeder):
    (feeder.folder / "a.jsonl").write_bytes(stream(".jsonl", range(3)))
    feeder.run()
    shutil.rmtree(feeder.state)
    feeder.run()
    feeder.stop(cleanly=False)
    (feeder.folder / "b.jsonl").write_bytes(stream(".jsonl", [-1]))
    assert feeder.run() == [0, 1, 2, -1]


def test_a_calibration_file_that_comes_later_holds_for_the_next_particle(feeder):
    write_ams(feeder.folder, 1)
    feeder.run()
    (feeder.folder / "a.cal").write_text("1e-6\n300\n1e-6\n300\n")
    write_ams(feeder.folder, 2)
    feeder.run()
    assert ["axis" in particle["pos"] for particle in feeder.particles.values()] == [False, True]


def test_odd_names_and_entries_and_its_own_state_do_no_harm(feeder):
    feeder.state = feeder.folder / "state"
    (feeder.folder / "颗粒").mkdir()
    (feeder.folder / "颗粒" / os.fsdecode(b"\xbf\xc5.jsonl")).write_bytes(stream(".jsonl", [0]))
    (feeder.folder / "circle").symlink_to(feeder.folder)
    (feeder.folder / "broken.jsonl").symlink_to("nowhere")
    os.mkfifo(feeder.folder / "pipe.jsonl")
    feeder.run()
    (feeder.state / "b.txt").write_bytes(spectrum_file(1))
    feeder.settle()
    feeder.stop()
    assert feeder.run(100) == [0]
    assert feeder.damage == []


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        (PureWindowsPath("D:/"), "D"),
        (PureWindowsPath(r"\\acquisition\data"), "data"),
        (PureWindowsPath(r"\\acquisition\data\颗粒"), "颗粒"),
        (PurePosixPath("/"), "instrument"),
        (PurePosixPath(os.fsdecode(b"/mnt/\xbfa")), "?a"),
    ],
)
def test_every_folder_gives_a_source_name(folder, name):
    assert source_name(folder) == name
