"""ATOFMS traces: a file for each polarity, or TSI's with both. Either may be zipped, and is then called .amz."""

import gzip
import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array
from spmsd.files.readers.archives import GZIP_MAGIC, ZIP_MAGIC, refusal_of
from spmsd.files.readers.file_names import AMS_NAME
from spmsd.files.readers.items import Item, ReadOptions
from spmsd.files.readers.time.repeated_hours import RepeatedHours
from spmsd.files.readers.times import TimeReader
from spmsd_client._support.errors import Damaged
from spmsd_client.wire import POLARITIES
from spmsd_client.wire.limits import MAX_SAMPLES

_AMS_VERSION = 160
_AMS_HEADER_BYTES = 1165
_MOST_BYTES = 4 * MAX_SAMPLES + 1024
_STAMP = "%y%m%d%H%M%S"
# Zones differ from UTC by whole quarters of an hour.
_ZONE_STEP_S = 900


class _TsiLayout(NamedTuple):
    header_bytes: int
    time_at: int
    sample_type: str


_TSI_LAYOUTS = {
    201: _TsiLayout(892, 48, "u1"),
    202: _TsiLayout(892, 48, "<u2"),
    768: _TsiLayout(728, 44, "u1"),
    770: _TsiLayout(728, 44, "<u2"),
}


def is_atofms(path: Path, head: bytes) -> bool:
    if not head.startswith((ZIP_MAGIC, GZIP_MAGIC)):
        return _is_one_polarity(head) or _is_tsi(head)
    if path.name.lower().endswith((".amz", ".amz.gz", ".ams.gz")):
        return True
    with suppress(Damaged):
        content = _content_of(path)
        return _is_one_polarity(content) or _is_tsi(content)
    return False


def _is_one_polarity(head: bytes) -> bool:
    return head[:2] == _AMS_VERSION.to_bytes(2, "little") and head[18:20] in (b"\0\0", b"\1\0")


def _is_tsi(head: bytes) -> bool:
    version, count = struct.unpack("<Hi", head[:6].ljust(6, b"\0"))
    return version in _TSI_LAYOUTS and 0 < count <= MAX_SAMPLES


def _content_of(path: Path) -> bytes:
    """Out of its zip or gzip, or both."""
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    try:
        if content.startswith(GZIP_MAGIC) and len(content) <= _MOST_BYTES:
            content = gzip.open(io.BytesIO(content)).read(_MOST_BYTES + 1)  # noqa: SIM115 (it is in memory)
        if content.startswith(ZIP_MAGIC) and len(content) <= _MOST_BYTES:
            archive = zipfile.ZipFile(io.BytesIO(content))
            members = archive.infolist()
            if len(members) != 1 or refusal_of(members[0]):
                raise Damaged("it is a zip file, but not an .amz with one spectrum")
            content = archive.open(members[0]).read(_MOST_BYTES + 1)
    except (EOFError, OSError, zlib.error, zipfile.BadZipFile, NotImplementedError) as error:
        raise Damaged(f"{path.name} is cut short or damaged: {error}") from None
    if len(content) > _MOST_BYTES:
        raise Damaged(f"{path.name} holds more than the limit of {MAX_SAMPLES:,} samples")
    return content


def read_atofms(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    contents = {path: _content_of(path) for path in paths}
    if len(paths) == 1 and not _is_one_polarity(contents[paths[0]]):
        yield _tsi_particle(paths[0], contents[paths[0]], options)
        return
    traces = {}
    written = {}
    for path, content in contents.items():
        if len(content) < _AMS_HEADER_BYTES or not _is_one_polarity(content):
            raise Damaged(f"{path.name} has no .ams header of version {_AMS_VERSION}")
        count, number, speed, polarity = struct.unpack_from("<Hi2xf4xh", content, 2)
        if len(content) < _AMS_HEADER_BYTES + 2 * count:
            raise Damaged(f"{path.name} is cut short: {len(content):,} bytes cannot hold {count:,} samples")
        traces[POLARITIES[polarity]] = np.frombuffer(content, "<i2", count, _AMS_HEADER_BYTES)
        written[POLARITIES[polarity]] = content
    fields = _particle(path, traces, number, speed, options)
    fields["time"] = _ams_time(path, number, content[30:50].decode("latin-1"), options)
    name = AMS_NAME.fullmatch(path.name)
    fields["size_nm"] = options.size_calibration(path, name["run"] if name else None).size_nm(speed)
    yield Item(fields, may_grow=len(traces) == 1, written=dict(sorted(written.items())))


def _tsi_particle(path: Path, content: bytes, options: ReadOptions) -> Item:
    version, count, number, speed, size_um = struct.unpack("<Hii4xff", content[:22].ljust(22, b"\0"))
    if version not in _TSI_LAYOUTS:
        raise Damaged(f"its ATOFMS version is {version}; known are {_AMS_VERSION}, {', '.join(map(str, _TSI_LAYOUTS))}")
    layout = _TSI_LAYOUTS[version]
    start = len(content) - 2 * count * np.dtype(layout.sample_type).itemsize
    if count < 0 or start < layout.header_bytes:
        raise Damaged(f"it is cut short: {len(content):,} bytes cannot hold two traces of {count:,} samples")
    traces = np.frombuffer(content, layout.sample_type, 2 * count, start).reshape(2, count)
    fields = _particle(path, dict(zip(POLARITIES, traces, strict=True)), number, speed, options)
    fields["time"] = float(struct.unpack_from("<i", content, layout.time_at)[0])
    fields["size_nm"] = round(1000 * size_um, 1) if 0 < size_um < 1000 else None
    return Item(fields, written=content)


def tsi_zone_offset_s(folder: Path, run: str) -> float | None:
    """How far the clock of a TSI run was ahead of UTC: a trace has the one time in its name, and the other inside."""
    for path in folder.iterdir():
        if parts := re.fullmatch(rf"{re.escape(run)}-(\d{{12}})-\d+\.am[sz](\.gz)?", path.name, re.IGNORECASE):
            with suppress(ValueError, KeyError, OSError, struct.error):
                content = _content_of(path)
                (unix_s,) = struct.unpack_from(
                    "<i", content, _TSI_LAYOUTS[int.from_bytes(content[:2], "little")].time_at
                )
                ahead_s = datetime.strptime(parts[1], _STAMP).replace(tzinfo=UTC).timestamp() - unix_s
                return float(round(ahead_s / _ZONE_STEP_S) * _ZONE_STEP_S)
    return None


def _particle(path: Path, traces: dict[str, Array], number: int, speed: float, options: ReadOptions) -> dict[str, Any]:
    axes = None if options.axes or options.find_axis else options.sidecars.axes(path.parent)
    meta = {"particle": number, "speed_m_per_s": round(speed, 2) if math.isfinite(speed) else None}
    spectra = {
        polarity: {"trace": trace, "axis": axes and getattr(axes, polarity)} for polarity, trace in traces.items()
    }
    return {"meta": meta, **spectra}


def _ams_time(path: Path, number: int, in_header: str, options: ReadOptions) -> float:
    """From the file's name, else the .set file, else the header, whose year is a century early."""
    parts = AMS_NAME.fullmatch(path.name)
    if parts and (moment := _stamp_of(parts)):
        hours = _hours_of_run(path.parent, parts["run"], path.parent.stat().st_mtime, options.times)
        return hours.unix_s(int(parts["number"]), moment)
    if hit := options.sidecars.hits(path.parent, parts["run"] if parts else "").get(number):
        return options.times.from_datetime(hit.moment(options.times))
    return options.times.from_text(re.sub(r"-19([0-8]\d) ", r"-20\1 ", in_header.strip("\0 ")))


def _stamp_of(parts: re.Match[str]) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(parts["stamp"] or "", _STAMP)
    return None


@lru_cache(maxsize=4)
def _hours_of_run(folder: Path, run: str, written_s: float, times: TimeReader) -> RepeatedHours:
    """The particles' numbers give their order."""

    def records() -> list[tuple[int, datetime]]:
        names = filter(None, (AMS_NAME.fullmatch(path.name) for path in folder.iterdir()))
        stamps = {int(parts["number"]): _stamp_of(parts) for parts in names if parts["run"] == run}
        return sorted((number, moment) for number, moment in stamps.items() if moment)

    return RepeatedHours(times, records, written_s)
