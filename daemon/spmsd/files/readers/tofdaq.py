"""TofDaq HDF5, from Tofwerk and Ionicon instruments: each spectrum counts as a particle."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Bools, Floats
from spmsd.files.readers.items import Item, ReadOptions
from spmsd.files.readers.time.epochs import WINDOWS_EPOCH_S
from spmsd_client._support.errors import Damaged
from spmsd_client.wire.limits import MAX_SAMPLES

_TICKS_PER_S = 1e7
# The years 1990 to 2100, in ticks.
_SANE_TICKS = (1.2275e17, 1.5747e17)
# HDF5 unpacks a chunk whole.
_MAX_CHUNK_BYTES = 2**27
_MAX_TIMES = 2**23
# The modes of mass calibration: i = p1*sqrt(m) + p2, and i = p1*m^p3 + p2.
_ROOT_MODE = 0
_POWER_MODE = 2


class _Tof(NamedTuple):
    polarity: str
    # By write, buf, segment and sample.
    data: Any
    # The keys of a spectrum that place its samples.
    axis: dict[str, Any]
    # The samples that have a mass, if not all.
    kept: Bools | None

    def spectrum(self, place: tuple[int, ...]) -> dict[str, Any] | None:
        """None for one of zeros, in which an aborted run ends."""
        trace = self.data[place]
        if not trace.any():
            return None
        trace = trace.astype(np.float32) if trace.nbytes > 4 * MAX_SAMPLES else trace
        return {"trace": trace if self.kept is None else trace[self.kept], **self.axis}


def read_tofdaq(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    import h5py  # slow to import

    with h5py.File(paths[0], "r", locking=False) as file:
        tofs = _tofs(file, paths[0], options)
        shape = tofs[0].data.shape[:3]
        start_s = _start_time(file, paths[0], options)
        buf_times_s = _buf_times_s(file, shape, paths[0], options)
        segment_s = _segment_s(file, buf_times_s, shape[2], paths[0], options)
        is_empty = True
        for write, buf, segment in np.ndindex(shape):
            spectra = {tof.polarity: spectrum for tof in tofs if (spectrum := tof.spectrum((write, buf, segment)))}
            if spectra:
                is_empty = False
                offset_s = float(buf_times_s[write, buf]) + segment * segment_s
                meta = {"write": write, "buf": buf, "segment": segment}
                written = (meta, [spectrum["trace"] for spectrum in spectra.values()])
                place = f"write {write}, buf {buf}" + (f", segment {segment}" if shape[2] > 1 else "")
                yield Item({"time": start_s + offset_s, "meta": meta, **spectra}, place, written=written)
        if is_empty:
            raise Damaged("all of its spectra are zero, so that nothing was recorded")


def _tofs(file: Any, path: Path, options: ReadOptions) -> list[_Tof]:
    if "FullSpectra" not in file:
        raise Damaged("it is HDF5, but has no /FullSpectra/TofData")
    polarity = _ion_mode(file.attrs.get("IonMode")) or options.polarity_of_file(path)
    tofs = [_tof(file["FullSpectra"], polarity, path, options)]
    if "FullSpectra2/TofData" in file:
        group = file["FullSpectra2"]
        other = "neg" if polarity == "pos" else "pos"
        named = _ion_mode(group.attrs.get("IonMode", file.attrs.get("IonMode2")))
        second = _tof(group, other, path, options)
        if named == polarity or second.data.shape[:3] != tofs[0].data.shape[:3]:
            text = "the second TOF, in /FullSpectra2, is left out: it has the same polarity, or other times"
            options.notes.say(text, path)
            return tofs
        if named is None:
            options.notes.say(f"the second TOF, in /FullSpectra2, names no polarity and is taken as {other}", path)
        tofs.append(second)
    return tofs


def _ion_mode(attribute: Any) -> str | None:
    return next((polarity for polarity in ("neg", "pos") if polarity in str(attribute).lower()), None)


def _tof(group: Any, polarity: str, path: Path, options: ReadOptions) -> _Tof:
    if "TofData" in group:
        data = group["TofData"]
        if data.ndim != 4:
            raise Damaged(f"its TofData has {data.ndim} dimensions, not the 4 of writes, bufs, segments and samples")
        _check_size(data, data.shape[-1], MAX_SAMPLES)
    elif "EventList" in group:
        raise Damaged("it holds an event list and no TofData; record or export it with full spectra")
    elif "SumSpectrum" in group:
        options.notes.say("it has no TofData, so its summed spectrum is read as one particle", path)
        data = _whole(group["SumSpectrum"], MAX_SAMPLES).reshape(1, 1, 1, -1)
    else:
        raise Damaged("it is HDF5, but has no /FullSpectra/TofData")
    return _Tof(polarity, data, *_axis(group, data.shape[-1]))


def _check_size(dataset: Any, count: int, most: int) -> None:
    if count > most:
        raise Damaged(f"{dataset.name} has {count:,} values in a row, and the limit is {most:,}")
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > _MAX_CHUNK_BYTES or dataset.dtype.itemsize > 8:
        raise Damaged(f"{dataset.name} is stored in chunks larger than the limit of {_MAX_CHUNK_BYTES // 2**20} MB")


def _whole(dataset: Any, most: int) -> Array:
    _check_size(dataset, dataset.size, most)
    return np.asarray(dataset[()])


def _number(attributes: Any, name: str, default: float = math.nan) -> float:
    return float(np.ravel(attributes.get(name, default))[0])


def _axis(group: Any, sample_count: int) -> tuple[dict[str, Any], Bools | None]:
    mode = _number(group.attrs, "MassCalibMode")
    p1, p2, p3 = (_number(group.attrs, f"MassCalibration p{term}") for term in (1, 2, 3))
    if mode == _ROOT_MODE and p1 > 0:
        return {"axis": {"t0": p2, "k": p1}}, None
    if mode == _POWER_MODE and p1 > 0 and p3 > 0:
        return {"mz": (np.maximum(np.arange(sample_count) - p2, 0) / p1) ** (1 / p3)}, None
    if "MassAxis" not in group:
        return {}, None
    stored = _whole(group["MassAxis"], MAX_SAMPLES).astype(float).ravel()
    if len(stored) != sample_count:
        raise Damaged(
            f"its MassAxis has {len(stored):,} values but its spectra {sample_count:,}, and no attribute gives the axis"
        )
    kept = np.isfinite(stored)
    return {"mz": stored[kept]}, kept


def _buf_times_s(file: Any, shape: tuple[int, ...], path: Path, options: ReadOptions) -> Floats:
    if "TimingData/BufTimes" not in file:
        if shape[0] * shape[1] > 1:
            options.notes.say("it has no BufTimes, so all spectra get the time of its start", path)
        return np.broadcast_to(0.0, shape[:2])
    times_s = _whole(file["TimingData/BufTimes"], _MAX_TIMES).astype(float)
    if times_s.ndim != 2 or times_s.shape[0] < shape[0] or times_s.shape[1] < shape[1]:
        raise Damaged("its BufTimes do not have a time for each write and buf")
    return times_s


def _segment_s(file: Any, buf_times_s: Floats, segment_count: int, path: Path, options: ReadOptions) -> float:
    """A segment lasts as long as its extractions; they must fit into a buf."""
    if segment_count == 1:
        return 0.0
    period = _number(file["TimingData"].attrs, "TofPeriod") if "TimingData" in file else math.nan
    # In nanoseconds, but in seconds in some versions.
    period_s = period if period < 1 else period * 1e-9
    repeats = (_number(file.attrs, name, 1) for name in ("NbrBlocks", "NbrMemories", "NbrCubes"))
    segment_s = period_s * _number(file.attrs, "NbrWaveforms") * math.prod(repeats)
    gaps_s = np.diff(buf_times_s.flat[:1000])
    buf_s = float(np.median(gaps_s[gaps_s > 0])) if (gaps_s > 0).any() else math.inf
    if 0 < segment_s * segment_count <= 1.01 * buf_s:
        return segment_s
    if buf_s == math.inf:
        options.notes.say("it does not tell how long a segment lasts, so all get the time of their buf", path)
        return 0.0
    options.notes.say("it does not tell how long a segment lasts, so segments are spread evenly over their buf", path)
    return buf_s / segment_count


def _start_time(file: Any, path: Path, options: ReadOptions) -> float:
    stamps = [file["TimingData"].attrs.get("AcquisitionTimeZero", 0)] if "TimingData" in file else []
    if "AcquisitionLog/Log" in file and len(file["AcquisitionLog/Log"]):
        stamps.append(file["AcquisitionLog/Log"][0][0])
    for stamp in map(np.ravel, stamps):
        # Ionicon stores the bits of the integer in a float.
        readings = (stamp, stamp.view(np.uint64)) if stamp.dtype == np.float64 else (stamp,)
        for reading in readings:
            if reading.dtype.kind in "iuf" and _SANE_TICKS[0] < reading[0] < _SANE_TICKS[1]:
                return WINDOWS_EPOCH_S + int(reading[0]) / _TICKS_PER_S
    for name in ("HDF5 File Creation Time", "FileCreatedTimeSTR_LOCAL"):
        text = np.ravel(file.attrs.get(name, ""))[0]
        text = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
        with suppress(ValueError):
            return options.times.from_text(text)
    return options.time_of_file(path)
