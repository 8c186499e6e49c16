"""The alerts that the daemon raises about its senders, with a clock that the test turns."""

import pytest

from spmsd.config import Config
from spmsd.service.ingest.gaps import Loss
from spmsd.service.ingest.loss_records import LossRecords
from spmsd.service.ingest.misses import MissMarks
from spmsd.service.ingest.outbox import Outbox
from spmsd.service.monitoring.shared_names import SharedNameWatch, Stream
from spmsd.service.monitoring.stated_preset import StatedPreset
from spmsd.service.settings import Settings
from spmsd_client.wire import Miss


def active(outbox):
    return [(alert.name, alert.source) for alert in outbox.board.active]


@pytest.mark.parametrize(
    ("other", "is_heartbeat", "after_repeats", "fires"),
    [
        (Stream("second", "b"), False, False, True),
        (Stream("second", "b"), True, False, True),
        (Stream("first", "b"), False, False, True),  # through one proxy
        (Stream("second", "a"), False, False, True),  # even the runs have one name
        (Stream("second", "a"), False, True, False),  # one sender over two links
        (Stream("second", "a"), True, False, False),
        (Stream("first", "earlier"), True, False, False),
    ],
)
def test_two_senders_under_one_name(other, is_heartbeat, after_repeats, fires):
    outbox = Outbox()
    watch = SharedNameWatch(outbox, 0.0)
    for now in range(1, 10):
        if after_repeats:
            watch.hear_repeats(now)
        watch.hear("s", Stream("first", "a"), now)
        watch.hear("s", other, now, is_heartbeat)
    watch.tend(500)
    assert active(outbox) == [("source_name_shared", "s")] * fires
    watch.tend(700)
    assert active(outbox) == []


def test_a_sender_that_restarts_and_moves_shares_no_name():
    outbox = Outbox()
    watch = SharedNameWatch(outbox, 0.0)
    for number in range(50):
        watch.hear("s", Stream(f"input {number % 2}", f"run {number}"), number)
    assert active(outbox) == []


def preset_watch(tmp_path, is_named=False):
    settings = Settings(Config(state_dir=str(tmp_path)), is_named)
    outbox = Outbox()
    return settings, outbox, StatedPreset(settings, outbox, settings.use_stated_preset, 0.0)


def test_a_named_preset_stays(tmp_path):
    settings, _, watch = preset_watch(tmp_path, is_named=True)
    watch.hear("a", "atofms", 1.0)
    assert settings.config.instrument == "hp-spams"


@pytest.mark.parametrize("stated_first", ["atofms", None])
def test_a_preset_in_use_is_not_taken_from_its_source(tmp_path, stated_first):
    settings, outbox, watch = preset_watch(tmp_path)
    watch.hear("a", stated_first, 1.0)
    watch.hear("b", "api-tof", 2.0)
    assert settings.config.instrument == (stated_first or "hp-spams")
    assert active(outbox) == [("instrument_mismatch", "b")]

    watch.hear("b", "api-tof", 70.0)
    assert (settings.config.instrument, settings.preset_stated_by) == ("api-tof", "b")
    assert active(outbox) == []


def test_a_loss_in_pieces_is_one_record():
    records = LossRecords()
    keys = {records.add(Loss("s", "a", first, first + 49, "gone"), first / 1000).key for first in range(0, 500, 50)}
    apart = records.add(Loss("s", "a", 600, 600, "gone"), 0.5)
    assert len(keys) == 1
    assert apart.key not in keys
    assert [record.loss.size for record in records.take_whole(2.0, lambda _: True)] == [500]
    assert [record.loss.size for record in records.take_whole(2.0, lambda _: False)] == [1]


def test_misses_that_are_sent_again_count_once():
    marks = MissMarks([])
    misses = [Miss(1, "s", 100.0 + seq // 2, run="a", seq=seq) for seq in range(6)]
    assert all(map(marks.admit, misses[:4]))
    marks = MissMarks(marks.marks)
    assert list(map(marks.admit, misses)) == [False] * 4 + [True] * 2
    assert marks.admit(Miss(1, "s", 200.0, run="a", seq=0))
    assert all(map(marks.admit, [Miss(1, "s", 100.0)] * 2))
