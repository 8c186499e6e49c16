"""A batch of calibrated particles, in columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Bools, Floats, Ints
from spmsd.particle.layout import ABSENT, PARTICLE, PEAK, SPECTRUM, STATUSES
from spmsd_client.wire import POLARITIES

_NO_SPECTRUM = (ABSENT, 0, *[np.nan] * (len(SPECTRUM.descr) - 2))


@dataclass(frozen=True)
class ParticleTable:
    """Everything in the published particles but `meta`, `method`, `reason` and peak shapes. Not to be changed."""

    sources: list[str]
    runs: list[str]
    particles: Array  # PARTICLE, one a particle
    spectra: Array  # SPECTRUM, shape (particles, 2): positive, negative
    peaks: Array  # PEAK, spectrum after spectrum in the order of `spectra.ravel()`
    ion_names: Sequence[str]
    marker_names: Sequence[str]
    marker_area: Floats  # shape (particles, markers); 0 where a marker was not found

    def __len__(self) -> int:
        return len(self.particles)

    @cached_property
    def spectrum_of_peak(self) -> Ints:
        """For each peak its index into `spectra.ravel()`: twice its particle's row, plus 1 if negative."""
        return np.repeat(np.arange(self.spectra.size), self.spectra["peak_count"].ravel())

    def raw_mz(self, peaks: Ints | slice = slice(None)) -> Floats:
        """The m/z of all peaks, or of some, on the coarse axis."""
        spectrum = self.spectrum_of_peak[peaks]
        c0, c1, c2, t0, k = (self.spectra[name].ravel()[spectrum] for name in ("c0", "c1", "c2", "t0", "k"))
        with np.errstate(all="ignore"):
            x = (np.sqrt(np.maximum(c1 * c1 - 4 * c2 * (c0 - self.peaks["mz"][peaks]), 0)) - c1) / (2 * c2)
            return np.asarray(((x - t0) / k) ** 2)

    def select(self, keep: Bools) -> "ParticleTable":
        """The particles for which `keep` is true."""
        rows = np.flatnonzero(keep).tolist()
        return ParticleTable(
            [self.sources[row] for row in rows],
            [self.runs[row] for row in rows],
            self.particles[keep],
            self.spectra[keep],
            self.peaks[keep[self.spectrum_of_peak // 2]],
            self.ion_names,
            self.marker_names,
            self.marker_area[keep],
        )

    @staticmethod
    def concatenate(tables: Sequence["ParticleTable"], with_ions: bool = True) -> "ParticleTable":
        """One table from at least one, whatever ions and markers each knows. Without ions it is quicker."""
        if len(tables) == 1:
            return tables[0]
        first = tables[0]
        if any((with_ions and t.ion_names != first.ion_names) or t.marker_names != first.marker_names for t in tables):
            ions = _numbered(name for table in tables for name in table.ion_names)
            markers = _numbered(name for table in tables for name in table.marker_names)
            tables = [table._renamed(ions, markers) for table in tables]
        peaks = _joined([table.peaks for table in tables])
        if not with_ions:
            peaks["ion"] = -1
        return ParticleTable(
            [source for table in tables for source in table.sources],
            [run for table in tables for run in table.runs],
            _joined([table.particles for table in tables]),
            _joined([table.spectra for table in tables]).reshape(-1, 2),
            peaks,
            tables[0].ion_names if with_ions else (),
            tables[0].marker_names,
            np.concatenate([table.marker_area for table in tables]),
        )

    @staticmethod
    def from_messages(messages: Sequence[Mapping[str, Any]]) -> "ParticleTable":
        """The table of published particles, given as decoded maps."""
        spectra = [message.get(polarity) for message in messages for polarity in POLARITIES]
        sent = [spectrum for spectrum in spectra if spectrum is not None]
        ion_of_peak = [name for spectrum in sent for name in spectrum["ion"]]
        ions = _numbered(name for name in dict.fromkeys(ion_of_peak) if name is not None)
        peaks = np.empty(len(ion_of_peak), PEAK)
        peaks["ion"] = [ions.get(name, -1) for name in ion_of_peak]
        for key in ("mz", "area"):
            peaks[key] = np.array([value for spectrum in sent for value in spectrum[key]], float)
        markers = _numbered(name for message in messages for name in message["markers"])
        marker_area = np.zeros((len(messages), len(markers)))
        for row, message in enumerate(messages):
            for name, area in message["markers"].items():
                marker_area[row, markers[name]] = area
        return ParticleTable(
            [message["source"] for message in messages],
            [message["run"] for message in messages],
            np.array([(message["seq"], message["time"], message.get("size_nm")) for message in messages], PARTICLE),
            np.array([_spectrum_row(spectrum) for spectrum in spectra], SPECTRUM).reshape(-1, 2),
            peaks,
            tuple(ions),
            tuple(markers),
            marker_area,
        )

    def _renamed(self, ions: dict[str, int], markers: dict[str, int]) -> "ParticleTable":
        peaks = self.peaks.copy()
        peaks["ion"] = np.array([*(ions[name] for name in self.ion_names), -1])[peaks["ion"]]
        marker_area = np.zeros((len(self), len(markers)))
        marker_area[:, [markers[name] for name in self.marker_names]] = self.marker_area
        return ParticleTable(
            self.sources, self.runs, self.particles, self.spectra, peaks, tuple(ions), tuple(markers), marker_area
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # A lone particle's table crosses a pipe on its way out, and pickling record types is slow.
        columns = (self.particles, self.spectra, self.peaks, self.marker_area)
        names = (self.sources, self.runs, self.ion_names, self.marker_names)
        return _from_bytes, (*names, *(column.tobytes() for column in columns))


def _from_bytes(
    sources: list[str], runs: list[str], ions: Sequence[str], markers: Sequence[str], *columns: bytes
) -> ParticleTable:
    return ParticleTable(
        sources,
        runs,
        np.frombuffer(columns[0], PARTICLE),
        np.frombuffer(columns[1], SPECTRUM).reshape(-1, 2),
        np.frombuffer(columns[2], PEAK),
        ions,
        markers,
        np.frombuffer(columns[3]).reshape(len(sources), len(markers)),
    )


def _joined(records: list[Array]) -> Array:
    # np.concatenate compares record types field by field, for every part.
    return np.frombuffer(bytearray().join(part.tobytes() for part in records), records[0].dtype)


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: index for index, name in enumerate(dict.fromkeys(names))}


def _spectrum_row(spectrum: Mapping[str, Any] | None) -> tuple[Any, ...]:
    if spectrum is None:
        return _NO_SPECTRUM
    axis = spectrum.get("axis") or {"t0": 0.0, "k": 1.0}
    return (
        STATUSES.index(spectrum["status"]),
        len(spectrum["mz"]),
        spectrum["confidence"],
        *(spectrum["coef"] or (None, None, None)),
        axis["t0"],
        axis["k"],
        spectrum.get("shift_ppm"),
        spectrum.get("scatter_ppm"),
        spectrum.get("resolution"),
    )
