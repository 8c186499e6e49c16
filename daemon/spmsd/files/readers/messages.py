"""Files of particle messages: msgpack back to back, JSON Lines, the journal, and our own Parquet."""

import json
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import msgpack

from spmsd.files.readers.delimited import open_text
from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd.store.journal.reader import JournalReader
from spmsd_client import wire
from spmsd_client._support.errors import Damaged
from spmsd_client.wire.limits import MAX_MESSAGE_BYTES

_READ_BYTES = 2**20


def is_msgpack(head: bytes) -> bool:
    """A map whose first key is a short text."""
    key_at = 1 if 0x81 <= head[0] <= 0x8F else {0xDE: 3, 0xDF: 5}.get(head[0], len(head))
    return key_at < len(head) and (0xA1 <= head[key_at] <= 0xBF or head[key_at] in (0xC4, 0xD9))


def read_msgpack(paths: list[Path], options: ReadOptions, start_byte: int = 0) -> Iterator[Item]:
    unpacker = msgpack.Unpacker(max_buffer_size=4 * MAX_MESSAGE_BYTES)
    with paths[0].open("rb") as file:
        file.seek(start_byte)
        buffer, buffer_at, taken = b"", 0, 0
        while more := file.read(max(_READ_BYTES, len(buffer) - (taken - buffer_at))):
            buffer, buffer_at = buffer[taken - buffer_at :] + more, taken
            try:
                unpacker.feed(more)
                while True:
                    unpacker.skip()
                    first, taken = taken, unpacker.tell()
                    body = buffer[first - buffer_at : taken - buffer_at]
                    if len(body) == 1:
                        raise ValueError("what stands there is no map")
                    yield Item(body, f"byte {start_byte + first}", False, start_byte + taken)
            except msgpack.OutOfData:
                continue
            except (ValueError, struct.error, msgpack.BufferFull) as error:
                raise Damaged(
                    f"not msgpack from byte {start_byte + taken:,} on: {error or type(error).__name__}"
                ) from None
    if taken - buffer_at < len(buffer):
        raise Damaged(f"the last message, from byte {start_byte + taken:,} on, is cut short")


def read_json_lines(paths: list[Path], options: ReadOptions, start_byte: int = 0) -> Iterator[Item | Skipped]:
    with open_text(paths[0]) as file:
        if start_byte:
            file.seek(start_byte)
        for number, line in enumerate(iter(file.readline, ""), 1):
            if not (text := line.strip("\ufeff\x1a \t\r\n")):
                continue
            place = f"line {number}" + (f" after byte {start_byte}" if start_byte else "")
            try:
                fields = _particle_from_json(text, options)
            except (ValueError, RecursionError) as error:
                if not line.endswith(("\n", "\r")):
                    raise Damaged(f"{place}, the last, is cut short or wrong: {error}") from None
                yield Skipped(f"{place}: {error}", file.tell())
            else:
                yield Item(fields, place, False, file.tell())


def _particle_from_json(text: str, options: ReadOptions) -> dict[str, Any]:
    fields = json.loads(text)
    if not isinstance(fields, dict):
        raise ValueError("each line must be one JSON object")
    if isinstance(fields.get("time"), str):
        fields["time"] = options.times.from_text(fields["time"])
    return fields


def read_journal(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    """The particles as they were sent, with the axis that the daemon had for those that brought none."""
    with closing(JournalReader(paths[0])) as reader:
        for page in reader.pages("message, raw"):
            for n, message, raw in page:
                header = wire.peek(raw)
                bare = [p for p in wire.POLARITIES if (s := getattr(header, p)) and s.by_flight_time and not s.has_axis]
                if bare:
                    raw, published = wire.decode_fields(raw), wire.decode(message)
                    for polarity in bare:
                        raw[polarity]["axis"] = published[polarity].get("axis")
                yield Item(raw, f"n = {n}")


def read_parquet(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    from spmsd.files.stored_parquet import parquet_results  # pyarrow is slow to import

    for results in parquet_results(paths[0]):
        for particle in results.particles:
            for _, spectrum in particle.spectra():
                spectrum.trace = None  # `mz` is that of the peaks, so as input it would be misread
            yield Item(wire.encode(particle), f"seq {particle.seq}")
