"""Files of particle messages: msgpack back to back, JSON Lines, the journal, and our own Parquet."""

import json
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any

import msgpack

from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd.files.readers.lines import lines_of
from spmsd.files.readers.steady_file import open_steady
from spmsd.store.journal.reader import JournalReader
from spmsd_client import wire
from spmsd_client._support.errors import Damaged
from spmsd_client.wire.limits import MAX_MESSAGE_BYTES, MAX_SAMPLES

_READ_BYTES = 2**20
_TOO_LARGE = f"is larger than the limit of {MAX_MESSAGE_BYTES // 2**20} MiB"
# Each takes many times its bytes once it is parsed.
_MOST_LISTS = 100_000
_MOST_VALUES = 2 * MAX_SAMPLES + 100_000


def is_msgpack(head: bytes) -> bool:
    """A map whose first key is a short text."""
    key_at = 1 if 0x81 <= head[0] <= 0x8F else {0xDE: 3, 0xDF: 5}.get(head[0], len(head))
    return key_at < len(head) and (0xA1 <= head[key_at] <= 0xBF or head[key_at] in (0xC4, 0xD9))


class _Recording:
    """A file that keeps the bytes of the message being scanned. Read a second time, it may have been rewritten."""

    def __init__(self, file: IO[bytes]) -> None:
        self.message_start = file.tell()
        self._file = file
        self._kept = bytearray()
        self._kept_start = self.message_start

    def read(self, size_bytes: int) -> bytes:
        done_bytes = max(self.message_start - self._kept_start, 0)
        if len(self._kept) - done_bytes > MAX_MESSAGE_BYTES:
            done_bytes = len(self._kept)
        del self._kept[:done_bytes]
        self._kept_start += done_bytes
        part = self._file.read(size_bytes)
        self._kept += part
        return part

    def message(self, end_byte: int) -> bytes:
        """Of one within the limit."""
        return bytes(self._kept[self.message_start - self._kept_start : end_byte - self._kept_start])


def read_msgpack(paths: list[Path], options: ReadOptions, start_byte: int = 0) -> Iterator[Item | Skipped]:
    with open_steady(paths[0]) as file:
        file.seek(start_byte)
        recording = _Recording(file)
        # It only finds where each message ends, and builds nothing.
        scanner = msgpack.Unpacker(recording, read_size=_READ_BYTES, max_buffer_size=2 * MAX_MESSAGE_BYTES)
        while True:
            first = recording.message_start
            try:
                scanner.skip()
            except msgpack.OutOfData:
                break
            except msgpack.BufferFull:
                raise Damaged(f"the message at byte {first:,} {_TOO_LARGE}") from None
            except (ValueError, struct.error) as error:
                raise Damaged(f"not msgpack from byte {first:,} on: {error or type(error).__name__}") from None
            end = start_byte + scanner.tell()
            if end - first == 1:
                raise Damaged(f"not msgpack from byte {first:,} on: what stands there is no map")
            if end - first > MAX_MESSAGE_BYTES:
                yield Skipped(f"the message at byte {first:,} {_TOO_LARGE}", end)
            else:
                yield Item(_as_input(recording.message(end)), f"byte {first}", end_byte=end)
            recording.message_start = end
        if file.tell() > first:
            raise Damaged(f"the last message, from byte {first:,} on, is cut short")


def _as_input(body: bytes) -> bytes:
    if b"\xa7markers" in body and b"\xa5trace" in body:
        with suppress(ValueError):
            return wire.encode(_without_traces_of_results(wire.decode_fields(body)))
    return body


def _without_traces_of_results(fields: dict[str, Any]) -> dict[str, Any]:
    """A result's `mz` is that of its peaks, so that a trace beside it would be misread."""
    for polarity in wire.POLARITIES if "markers" in fields else ():
        if isinstance(fields.get(polarity), dict) and "status" in fields[polarity]:
            fields[polarity].pop("trace", None)
    return fields


def read_json_lines(paths: list[Path], options: ReadOptions, start_byte: int = 0) -> Iterator[Item | Skipped]:
    for line in lines_of(paths[0], options.settings.encoding, start_byte, most_characters=MAX_MESSAGE_BYTES):
        if not (text := line.text.strip("\x1a \t")):
            continue
        place = f"line {line.number}" + (f" after byte {start_byte}" if start_byte else "")
        try:
            if line.too_long or text.count("[") + text.count("{") > _MOST_LISTS or text.count(",") > _MOST_VALUES:
                raise ValueError(f"the line {_TOO_LARGE}, or has too many values")
            fields = _particle_from_json(text, options)
        except (ValueError, RecursionError) as error:
            if not line.ended:
                raise Damaged(f"{place}, the last, is cut short or wrong: {error}") from None
            yield Skipped(f"{place}: {error}", line.end_byte)
        else:
            yield Item(fields, place, end_byte=line.end_byte, written=text.encode(errors="replace"))


def _particle_from_json(text: str, options: ReadOptions) -> dict[str, Any]:
    fields = json.loads(text)
    if not isinstance(fields, dict):
        raise ValueError("each line must be one JSON object")
    if isinstance(fields.get("time"), str):
        fields["time"] = options.times.from_text(fields["time"])
    return _without_traces_of_results(fields)


def read_journal(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    """The particles as they were sent, with the axis that the daemon had for those that brought none."""
    with closing(JournalReader(paths[0])) as reader:
        for page in reader.pages("message, raw"):
            for n, message, raw in page:
                header = wire.peek(raw)
                bare = [p for p in wire.POLARITIES if (s := getattr(header, p)) and s.by_flight_time and not s.has_axis]
                if bare:
                    raw = wire.decode_fields(raw)
                    published = wire.decode(message)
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
