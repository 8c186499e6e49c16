"""ATOFMS traces: .ams, a file for each polarity, and TSI's .amz, a zip with both."""

import math
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from spmsd._support.arrays import Array
from spmsd.files.readers.items import Item, ReadOptions
from spmsd_client._support.errors import Damaged
from spmsd_client.wire import POLARITIES
from spmsd_client.wire.limits import MAX_SAMPLES

_AMS_VERSION, _AMS_HEADER_BYTES = 160, 1165
_AMS_NAME = re.compile(r"(?P<run>.*?)(?P<stamp>\d{12})?-(?P<number>\d+)-\w?[pn](\.\w+)?", re.IGNORECASE)
# By version: header bytes, where the Unix time stands, and the type of a sample.
_AMZ_LAYOUTS = {201: (892, 48, "u1"), 202: (892, 48, "<u2"), 768: (728, 44, "u1"), 770: (728, 44, "<u2")}


def is_ams(head: bytes) -> bool:
    return len(head) >= 20 and head[:2] == _AMS_VERSION.to_bytes(2, "little") and head[18:20] in (b"\0\0", b"\1\0")


def particle_key(name: str) -> str | None:
    """What the names of one particle's two .ams files have in common."""
    parts = _AMS_NAME.fullmatch(name)
    return parts and name[: parts.end("number")]


def read_ams(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    traces = {}
    for path in paths:
        content = path.read_bytes()
        if len(content) < _AMS_HEADER_BYTES or not is_ams(content):
            raise Damaged(f"{path.name} has no .ams header of version {_AMS_VERSION}")
        count, number, speed, polarity = struct.unpack_from("<Hi2xf4xh", content, 2)
        if len(content) < _AMS_HEADER_BYTES + 2 * count:
            raise Damaged(f"{path.name} is cut short: {len(content):,} bytes cannot hold {count:,} samples")
        traces[POLARITIES[polarity]] = np.frombuffer(content, "<i2", count, _AMS_HEADER_BYTES)
    fields = _particle(path, traces, number, speed, options)
    fields["time"] = _ams_time(path, number, content[30:50].decode("latin-1"), options)
    fields["size_nm"] = options.sidecars.size_calibration(path.parent).size_nm(speed)
    yield Item(fields, may_grow=len(traces) == 1, written=(number, traces))


def read_amz(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    with zipfile.ZipFile(paths[0]) as archive:
        members = archive.infolist()
        if len(members) != 1 or not 728 <= members[0].file_size <= 4 * MAX_SAMPLES + 1024:
            raise Damaged("it is a zip file, but not an .amz with one spectrum (save a workbook as CSV)")
        content = archive.read(members[0])
    version, count, number, speed, size_um = struct.unpack_from("<Hii4xff", content)
    if version not in _AMZ_LAYOUTS:
        raise Damaged(f"its .amz version is {version}; known are {', '.join(map(str, _AMZ_LAYOUTS))}")
    header_bytes, time_at, sample_type = _AMZ_LAYOUTS[version]
    start = len(content) - 2 * count * np.dtype(sample_type).itemsize
    if count < 0 or start < header_bytes:
        raise Damaged(f"it is cut short: {len(content):,} bytes cannot hold two traces of {count:,} samples")
    traces = np.frombuffer(content, sample_type, 2 * count, start).reshape(2, count)
    fields = _particle(paths[0], dict(zip(POLARITIES, traces, strict=True)), number, speed, options)
    fields["time"] = float(struct.unpack_from("<i", content, time_at)[0])
    fields["size_nm"] = round(1000 * size_um, 1) if 0 < size_um < 1000 else None
    yield Item(fields, written=content)


def _particle(path: Path, traces: dict[str, Array], number: int, speed: float, options: ReadOptions) -> dict[str, Any]:
    axes = None if options.axes or options.find_axis else options.sidecars.axes(path.parent)
    meta = {"particle": number, "speed_m_per_s": round(speed, 2) if math.isfinite(speed) else None}
    spectra = {
        polarity: {"trace": trace, "axis": axes and getattr(axes, polarity)} for polarity, trace in traces.items()
    }
    return {"meta": meta, **spectra}


def _ams_time(path: Path, number: int, in_header: str, options: ReadOptions) -> float:
    """From the file's name, else the .set file, else the header, whose year is a century early."""
    parts = _AMS_NAME.fullmatch(path.name)
    with suppress(ValueError):
        if parts and parts["stamp"]:
            return options.times.from_datetime(datetime.strptime(parts["stamp"], "%y%m%d%H%M%S"))
    hit = options.sidecars.hits(path.parent, parts["run"] if parts else "").get(number)
    return options.times.from_text(hit.time if hit else re.sub(r"-19([0-8]\d) ", r"-20\1 ", in_header.strip("\0 ")))


def tsi_time(path: Path, text: str, options: ReadOptions) -> float:
    return options.times.from_datetime(datetime.strptime(text, "%m/%d/%Y %H:%M:%S"))
