"""TofDaq HDF5, from Tofwerk and Ionicon instruments: each spectrum counts as a particle."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spmsd.files.readers.items import Item, ReadOptions
from spmsd_client._support.errors import Damaged

_WINDOWS_EPOCH_S = -11_644_473_600


def read_tofdaq(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    import h5py  # slow to import

    with h5py.File(paths[0], "r", locking=False) as file:
        spectra = file.get("FullSpectra")
        if spectra is None or not ("TofData" in spectra or "SumSpectrum" in spectra):
            raise Damaged("it is HDF5, but has no /FullSpectra/TofData")
        polarity = "neg" if "neg" in str(file.attrs.get("IonMode", "")).lower() else "pos"
        data = spectra["TofData"] if "TofData" in spectra else spectra["SumSpectrum"][:].reshape(1, 1, 1, -1)
        axis, start = _axis(spectra, data.shape[-1]), _start_time(file, paths[0], options)
        offsets_s = file["TimingData/BufTimes"][:] if "TimingData/BufTimes" in file else np.zeros(data.shape[:2])
        for write, buf, segment in np.ndindex(data.shape[:3]):
            trace = data[write, buf, segment]
            # An aborted run ends in spectra of zeros.
            if trace.any():
                if "kept" in axis:
                    trace = trace[axis["kept"]]
                spectrum = {"trace": trace, **{key: value for key, value in axis.items() if key != "kept"}}
                meta = {"write": write, "buf": buf, "segment": segment}
                yield Item(
                    {"time": start + float(offsets_s[write, buf]), "meta": meta, polarity: spectrum},
                    f"write {write}, buf {buf}",
                )


def _axis(spectra: Any, sample_count: int) -> dict[str, Any]:
    """The keys of a spectrum that place its samples."""
    mode, p1, p2, p3 = (
        float(np.ravel(spectra.attrs.get(name, np.nan))[0])
        for name in ("MassCalibMode", "MassCalibration p1", "MassCalibration p2", "MassCalibration p3")
    )
    stored = spectra["MassAxis"][:].astype(float) if "MassAxis" in spectra else None
    if mode == 0 and p1 > 0:
        return {"axis": {"t0": p2, "k": p1}}
    if mode == 2 and p1 > 0 and p3 > 0:
        return {"mz": (np.maximum(np.arange(sample_count) - p2, 0) / p1) ** (1 / p3)}
    if stored is None:
        return {}
    if len(stored) != sample_count:
        raise Damaged(
            f"its MassAxis has {len(stored):,} values but its spectra {sample_count:,}, and no attribute gives the axis"
        )
    kept = np.isfinite(stored)
    return {"mz": stored[kept], "kept": kept}


def _start_time(file: Any, path: Path, options: ReadOptions) -> float:
    ticks = file["TimingData"].attrs.get("AcquisitionTimeZero") if "TimingData" in file else None
    if ticks is None and "AcquisitionLog/Log" in file and len(file["AcquisitionLog/Log"]):
        ticks = file["AcquisitionLog/Log"][0][0]
    if ticks is not None and np.ravel(ticks)[0]:
        return _WINDOWS_EPOCH_S + int(np.ravel(ticks)[0]) / 1e7
    for name in ("HDF5 File Creation Time", "FileCreatedTimeSTR_LOCAL"):
        if name in file.attrs:
            text = np.ravel(file.attrs[name])[0]
            try:
                return options.times.from_text(text.decode() if isinstance(text, bytes) else str(text))
            except ValueError:
                continue
    return path.stat().st_mtime
