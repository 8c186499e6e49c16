"""Particles in a state folder, made without a daemon."""

import gzip
from contextlib import closing
from functools import cache
from pathlib import Path

from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.store.journal.reader import JournalReader
from spmsd.store.journal.schema import FILE_NAME, MissRow, Row, run_key
from spmsd.store.journal.writer import JournalWriter
from spmsd.store.sealed.sealing import ROW_COLUMNS, seal
from spmsd.store.sealed.segments import Segments
from spmsd_client import wire
from tests.scoring import calibrate_live

START = 1_617_235_200.0
_STOCK = 211


@cache
def stock():
    """Simulated particles as they are sent, and as they are published."""
    instrument = SimulatedInstrument(3)
    sent = [instrument.particle(0.0).message | {"source": "a", "run": "r", "seq": i} for i in range(_STOCK)]
    sent = [message | {"time": START} for message in sent]
    return list(zip(sent, calibrate_live(sent), strict=True))


def row(n, every_s=60, **changes):
    sent, published = stock()[n % _STOCK]
    own = {"seq": n, "time": START + n * every_s} | changes
    message = published | own | {"n": n, "epoch": 1}
    key = run_key(message["source"], message["run"])
    return Row(n, own["time"], float(n), key, own["seq"], 7 * n, wire.encode(message), wire.encode(sent | own))


def miss(n, every_s=60, size_nm=300.0, count=1, source="a"):
    return MissRow(n, START + n * every_s, size_nm, count, source)


def store(folder, rows, misses=(), sealed_at=(), events=()):
    """With a segment up to each n of `sealed_at`, whose particles have left the journal."""
    folder.mkdir(exist_ok=True)
    with closing(JournalWriter(folder / FILE_NAME)) as writer:
        writer.append(list(rows), list(events), None, misses)
        for end_n in sealed_at:
            seal_up_to(writer, end_n)
        assert writer.fault is None
    return folder


def seal_up_to(writer, end_n):
    seal(writer.path, end_n, 10**9, 0)
    sealed = Segments.beside(writer.path)
    writer.attempt(lambda journal: journal.remove_sealed(sealed.end_n, sealed.end_miss))


def read(folder):
    """As `comparable` has them."""
    return comparable(Row(*values) for page in JournalReader(folder).pages(ROW_COLUMNS) for values in page)


def comparable(rows):
    """The order of a map's keys means nothing. As text, NaN equals itself and 1 is not 1.0."""
    return [row._replace(message=_canonical(wire.decode(row.message))) for row in rows]


def _canonical(value):
    if isinstance(value, dict):
        return sorted((repr(key), _canonical(inner)) for key, inner in value.items())
    return repr(value)


def released_state(folder):
    """The journal and the snapshot of 24 simulated particles, as release 0.1 wrote them."""
    folder.mkdir(exist_ok=True)
    for packed in Path(__file__).with_name("released").glob("*.gz"):
        (folder / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    return folder
