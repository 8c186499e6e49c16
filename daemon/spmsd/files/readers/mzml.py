"""mzML. Spectra of opposite polarity that follow each other at the same time are one particle."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spmsd.files.readers.items import Item, ReadOptions, Skipped, recorded_preset
from spmsd.files.readers.mzml_stream import MzmlStream, Spectrum
from spmsd.files.readers.spectrum_shape import is_trace
from spmsd.files.readers.time.epochs import step_s_of
from spmsd_client._support.errors import Damaged
from spmsd_client.wire import POLARITIES

# Terms of the PSI-MS vocabulary, and of the Unit Ontology.
_MS_LEVEL = "MS:1000511"
_SCAN_START_TIME = "MS:1000016"
_PROFILE = "MS:1000128"
_CENTROID = "MS:1000127"
_POLARITIES = {"MS:1000130": "pos", "MS:1000129": "neg"}
_SECONDS_IN = {
    **{"UO:0000150": 1e-9, "UO:0000029": 1e-6, "UO:0000028": 1e-3, "UO:0000010": 1.0, "MS:1000039": 1.0},
    **{"UO:0000031": 60.0, "MS:1000038": 60.0, "UO:0000032": 3600.0, "UO:0000033": 86_400.0},
}
# What our own files add to a spectrum.
_OWN_FIELDS = {"source": str, "run": str, "seq": int, "time": float, "size_nm": float}


def read_mzml(paths: list[Path], options: ReadOptions) -> Iterator[Item | Skipped]:
    path = paths[0]
    stream = MzmlStream(path)
    particle: dict[str, Any] = {}
    place = ""
    start_s = None
    try:
        for spectrum in stream.spectra():
            if _MS_LEVEL in spectrum.terms and spectrum.terms[_MS_LEVEL].value.strip() != "1":
                options.notes.say("spectra of MS level 2 and above are left out", path)
                continue
            try:
                polarity = _polarity(spectrum, path, options)
                fields = _fields(spectrum, path, options)
                peaks_or_trace = _spectrum(spectrum)
            except ValueError as error:
                yield Skipped(f"spectrum {spectrum.name}: {error}")
                continue
            if particle and (polarity in particle or any(particle.get(key) != value for key, value in fields.items())):
                yield _item(particle, place, start_s or 0.0, stream)
                particle = {}
            if start_s is None:
                start_s = (
                    options.times.from_text(stream.start_stamp) if stream.start_stamp else options.time_of_file(path)
                )
            place = place if particle else f"spectrum {spectrum.name}"
            particle |= fields | {polarity: peaks_or_trace}
    except Damaged:
        if particle:
            yield _item(particle, place, start_s or 0.0, stream)._replace(may_grow=True)
        raise
    if not particle:
        return
    yield _item(particle, place, start_s or 0.0, stream)


def _item(particle: dict[str, Any], place: str, start_s: float, stream: MzmlStream) -> Item:
    first = next(particle[key] for key in particle if key in POLARITIES)
    offset_s = particle.pop("offset_s")
    written = (stream.start_stamp, offset_s, particle.get("seq"), first)
    provenance = stream.file_terms.get("spmsd:provenance")
    fields = {"time": start_s + offset_s, "instrument": provenance and recorded_preset(provenance.value)}
    return Item(fields | particle, place, written=written)


def _polarity(spectrum: Spectrum, path: Path, options: ReadOptions) -> str:
    polarity = next((_POLARITIES[key] for key in spectrum.terms if key in _POLARITIES), None)
    return polarity or options.polarity_of_file(path)


def _fields(spectrum: Spectrum, path: Path, options: ReadOptions) -> dict[str, Any]:
    fields: dict[str, Any] = {"offset_s": 0.0}
    if start := spectrum.terms.get(_SCAN_START_TIME):
        step_s = _SECONDS_IN.get(start.unit) or step_s_of(start.unit_name)
        if step_s is None and (start.unit or start.unit_name):
            raise ValueError(f"its time is in {start.unit_name or start.unit}, which is no known unit of time")
        if step_s is None:
            options.notes.say("its scan times name no unit and are read as seconds", path)
        fields["offset_s"] = float(start.value) * (step_s or 1.0)
    else:
        options.notes.say("its spectra have no scan times, so all get the start of the run", path)
    for key, kind in _OWN_FIELDS.items():
        if own := spectrum.terms.get(f"spmsd:{key}"):
            fields[key] = kind(own.value)
    return fields


def _spectrum(spectrum: Spectrum) -> dict[str, Any]:
    if spectrum.fault:
        raise ValueError(spectrum.fault)
    if len(spectrum.arrays) < 2 and spectrum.length.strip() != "0":
        raise ValueError("it lacks an array of m/z or of intensities")
    mz = spectrum.arrays.get("mz", np.zeros(0))
    intensity = spectrum.arrays.get("intensity", np.zeros(0))
    if _PROFILE in spectrum.terms or (_CENTROID not in spectrum.terms and is_trace(mz, "mz")):
        # Two million samples fit a message only if one of the arrays is of single precision.
        with np.errstate(over="ignore"):
            return {"mz": mz, "trace": intensity.astype(np.float32)}
    return {"mz": mz, "area": intensity}
