"""Numbering particles, in batches of any size."""

from contextlib import closing

import pytest

from spmsd.config import Config
from spmsd.pipeline.jobs import Job
from spmsd.service.counters import Counters
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.settings import Settings
from spmsd.service.workers.dispatcher import Arrived
from spmsd.store.journal.reader import JournalReader
from spmsd_client import wire
from tests.scoring import engine
from tests.station import particle

SENT = "a0 a1 a2 b0 b1 a3 a3 a6 a7 a4 a4 b2 b3 a1 a8 a9"
PUBLISHED = "a0 a1 a2 b0 b1 a3 a6 a7 a4-late b2 b3 a8 a9"


@pytest.mark.parametrize("batch_size", [1, 2, 3, 16])
def test_a_batch_may_hold_two_sources_gaps_repeats_and_late_particles(tmp_path, batch_size):
    counters = Counters()
    ledger = Ledger(Settings(Config(state_dir=str(tmp_path)), True), counters, None)
    arrived = [Arrived(wire.encode(particle(int(seq), source=name)), name, "in", 0.0) for name, seq in SENT.split()]
    heard = []
    with closing(ledger.journal):
        for first in range(0, len(arrived), batch_size):
            batch = arrived[first : first + batch_size]
            ledger.enter(batch, engine().process(Job([one.body for one in batch])))
            ledger.commit(lambda _topic, *bodies: heard.extend(map(wire.decode, bodies)))
    assert [f"{one['source']}{one['seq']}{'-late' * ('late' in one)}" for one in heard] == PUBLISHED.split()
    assert [one["n"] for one in heard] == list(range(13))
    assert (counters.repeated, counters.late, ledger.tracker.missing_count) == (3, 1, 1)
    with closing(JournalReader(tmp_path)) as reader:
        stored = [wire.decode(raw) for _, raw in reader.page("raw", 0, 13)]
    assert [(one["source"], one["seq"]) for one in stored] == [(one["source"], one["seq"]) for one in heard]
