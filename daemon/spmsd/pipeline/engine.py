"""The one way from a particle's bytes to its result, for the daemon and for files alike."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spmsd._support.arrays import Array
from spmsd.calibration.auto.calibrator import Calibrator
from spmsd.calibration.auto.index import index_library
from spmsd.calibration.batch import SpectrumBatch, new_batch
from spmsd.calibration.coarse_axis.finder import find_axis
from spmsd.calibration.prior import PRIOR, new_prior
from spmsd.chemistry.library import Library
from spmsd.particle import ABSENT, CALIBRATED, FAILED
from spmsd.particle.instruments import PRESETS
from spmsd.particle.to_messages import Extras
from spmsd.pipeline import co_adding
from spmsd.pipeline.gather import RawPeaks, gather
from spmsd.pipeline.jobs import Axes, AxisSearch, Job, Learned, Outcome, Rejection
from spmsd.pipeline.outbound import Tabulator
from spmsd.pipeline.packing import Packer
from spmsd.pipeline.peak_lists import as_peak_list, peak_shapes
from spmsd.pipeline.plain_lists import read_plain
from spmsd.pipeline.published_methods import PublishedMethod
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.pipeline.whole_masses import is_at_whole_masses, leave_as_sent
from spmsd.spectra.traces import TraceReader
from spmsd_client import wire
from spmsd_client.wire import Axis, Particle, Spectrum

_NO_AXIS = "no axis was sent or configured, and none could be found in the data"
_AS_SENT = Axis(0.0, 1.0)
# A short memory lets the mean axis catch up with any drift since it was learned.
_CATCH_UP_MEMORY = 4


class _Source:
    """A Learned, unpacked so that it can change."""

    def __init__(self, learned: Learned) -> None:
        self.priors = np.frombuffer(bytearray(learned.priors), PRIOR)
        self.co_added = list(learned.co_added)
        self.chosen: tuple[list[int], list[int]] = ([], [])

    def prior(self, polarity: int) -> Array:
        return self.priors[polarity : polarity + 1]


@dataclass
class _Notes:
    """What goes with a batch, by spectrum."""

    axes: list[Axis | None]  # the coarse ones
    picked: dict[int, Array] = field(default_factory=dict)  # a trace's peaks
    extras: Extras = field(default_factory=dict)  # further fields of the message
    at_whole_masses: list[int] = field(default_factory=list)


def _decoded(bodies: list[bytes]) -> tuple[list[Particle], RawPeaks | None, list[Rejection]]:
    """The peaks come only where they were read on the way."""
    if plain := read_plain(bodies):
        return *plain, []
    particles = []
    rejections = []
    for place, body in enumerate(bodies):
        try:
            particles.append(wire.decode_particle(body))
        except wire.BadMessage as error:
            rejections.append(Rejection(place, error.reason, error.detail))
    return particles, None, rejections


class Engine:
    """Keeps nothing from one job to the next, so equal jobs give equal outcomes in any process."""

    def __init__(self, settings: CalibrationSettings, library: Library) -> None:
        self._settings = settings
        self._preset = PRESETS[settings.instrument]
        indexes, self.ion_names = index_library(library, self._preset)
        self.marker_names = tuple(marker.name for marker in library.markers)
        self._calibrators = [Calibrator(index) for index in indexes]
        self._published_method = None if settings.method == "auto" else PublishedMethod(settings, library)
        self._traces = TraceReader(self._preset)
        self._tabulator = Tabulator(settings, self.ion_names, self.marker_names)
        self._packer = Packer(settings.method, self._tabulator.names)
        self._configured_axes = [axis and Axis(axis.t0, axis.k) for axis in (settings.axis.pos, settings.axis.neg)]
        self._unlearned = Learned(new_prior(self._preset).tobytes() * 2)

    def warm_up_calibration(self) -> None:
        """Compile or load the kernels now, so that the first particle does not wait."""
        spectrum = {"mz": [22.99, 38.96], "area": [9, 99]}
        particle = {"v": 1, "source": "", "run": "", "seq": 0, "time": 0, "pos": spectrum}
        self.process(Job([wire.encode(particle)], found_axes={"": (_AS_SENT, None)}, with_messages=False))

    def warm_up_picking_and_packing(self) -> None:
        self._packer.warm_up()
        self._traces.peaks(Spectrum(trace=np.zeros(9), start=0.0, step=1.0), _AS_SENT)

    def process(self, job: Job) -> Outcome:
        particles, peaks, rejections = _decoded(job.bodies)
        sources = {name: self._source(job.learned.get(name)) for name in {particle.source for particle in particles}}
        if job.catch_up_particles:
            self._catch_up(sources, job)
        batch, notes = self._calibrate(particles, peaks, sources, job)
        table, remainder = self._tabulator.tabulate(particles, batch, notes.extras)
        learned = {name: Learned(source.priors.tobytes(), tuple(source.co_added)) for name, source in sources.items()}
        if not job.with_messages:
            return Outcome([], [], [], table, rejections, learned, remainder)
        messages = self._packer.messages(table, remainder)
        if not job.for_journal:
            return Outcome(messages, [], [], table, rejections, learned)
        peak_lists: list[bytes | None] = [None] * len(particles)
        for row in {spectrum // 2 for spectrum in notes.picked}:
            peak_lists[row] = as_peak_list(particles[row], (notes.picked.get(2 * row), notes.picked.get(2 * row + 1)))
        return Outcome(messages, peak_lists, list(map(wire.fingerprint, particles)), table, rejections, learned)

    def find_axes(self, search: AxisSearch) -> Axes:
        particles = []
        for body in search.bodies:
            with suppress(wire.BadMessage):
                particles.append(wire.decode_particle(body))
        found: list[Axis | None] = [None, None]
        for polarity in np.flatnonzero(search.wanted).tolist():
            sent = [(particle.pos, particle.neg)[polarity] for particle in particles]
            spectra = [s for s in sent if s is not None and self._coarse_axis(s, polarity, (None, None)) is None]
            summed = co_adding.sum_of_traces(spectra)
            if summed is not None and self._preset.co_add:
                spectra = [co_adding.with_trace(spectra[0], summed[1])]
            picked = {n: self._traces.peaks(s, None) for n, s in enumerate(spectra) if s.trace is not None}
            raw, counts = gather(spectra, picked)
            peaks = np.split(raw, counts.cumsum())[:-1]
            with np.errstate(all="ignore"):
                found[polarity] = find_axis(peaks, self._calibrators[polarity], self._preset, summed)
        return found[0], found[1]

    def _source(self, learned: Learned | None) -> _Source:
        return _Source(learned if learned and len(learned.priors) == len(self._unlearned.priors) else self._unlearned)

    def _coarse_axis(self, spectrum: Spectrum, polarity: int, found: Axes) -> Axis | None:
        if self._settings.find_axis:
            return found[polarity]
        if spectrum.mz is not None:
            return _AS_SENT
        return spectrum.axis or self._configured_axes[polarity] or found[polarity]

    def _catch_up(self, sources: dict[str, _Source], job: Job) -> None:
        for source in sources.values():
            source.priors["since_lock"] = np.minimum(source.priors["since_lock"], _CATCH_UP_MEMORY)
        particles, peaks, _ = _decoded(job.bodies[: job.catch_up_particles])
        self._calibrate(particles, peaks, sources, job)

    def _calibrate(
        self, particles: list[Particle], peaks: RawPeaks | None, sources: dict[str, _Source], job: Job
    ) -> tuple[SpectrumBatch, _Notes]:
        spectra = [spectrum for particle in particles for spectrum in (particle.pos, particle.neg)]
        notes = self._sort_out(particles, spectra, sources, job)
        batch = new_batch(*peaks or gather(spectra, notes.picked), len(self.marker_names))
        is_absent = np.array([spectrum is None for spectrum in spectra], bool)
        batch.spectra["status"] = np.where(is_absent, ABSENT, FAILED)
        axes = [axis or _AS_SENT for axis in notes.axes]
        batch.spectra["t0"] = np.array([axis.t0 for axis in axes], float)
        batch.spectra["k"] = np.array([axis.k for axis in axes], float)
        for number in notes.at_whole_masses:
            leave_as_sent(batch, number)
        self._run_calibrators(batch, sources, axes_are_given=False)
        if self._published_method or self._preset.co_add:
            self._revise(batch, spectra, sources, notes)
        for number in notes.picked:
            if not self._published_method:
                notes.picked[number] = batch.corrected(number)
            notes.extras.setdefault(number, {}).update(peak_shapes(batch, number))
        # A table takes this axis for none, even where it was sent.
        seems_as_sent = (batch.spectra["t0"] == _AS_SENT.t0) & (batch.spectra["k"] == _AS_SENT.k)
        for number in np.flatnonzero(seems_as_sent & ~is_absent).tolist():
            if (axis := notes.axes[number]) is not None and axis is not _AS_SENT:
                notes.extras.setdefault(number, {})["axis"] = axis
        return batch, notes

    def _sort_out(
        self, particles: list[Particle], spectra: list[Spectrum | None], sources: dict[str, _Source], job: Job
    ) -> _Notes:
        """Pick the traces' peaks, and tell each source which of its spectra can be calibrated."""
        notes = _Notes([None] * len(spectra))
        for source in sources.values():
            source.chosen = ([], [])
        for number, spectrum in enumerate(spectra):
            if spectrum is None:
                continue
            if is_at_whole_masses(spectrum):
                notes.at_whole_masses.append(number)
                continue
            name = particles[number // 2].source
            polarity = number % 2
            axis = notes.axes[number] = self._coarse_axis(spectrum, polarity, job.found_axes.get(name, (None, None)))
            if spectrum.trace is not None:
                notes.picked[number] = self._traces.peaks(spectrum, axis, sources[name].priors["width_scale"][polarity])
            if axis is None:
                notes.extras[number] = {"reason": _NO_AXIS}
            else:
                sources[name].chosen[polarity].append(number)
        return notes

    def _run_calibrators(self, batch: SpectrumBatch, sources: dict[str, _Source], axes_are_given: bool) -> None:
        for source in sources.values():
            for polarity, chosen in enumerate(source.chosen):
                if chosen:
                    self._calibrators[polarity].calibrate(
                        source.prior(polarity), batch, np.array(chosen), axes_are_given
                    )

    def _revise(self, batch: SpectrumBatch, spectra: list[Any], sources: dict[str, _Source], notes: _Notes) -> None:
        """Replace axes by a published method's or by those of co-added traces, and name the peaks anew."""
        for source in sources.values():
            for number in sorted(source.chosen[0] + source.chosen[1]):
                if self._published_method:
                    notes.extras[number] = self._published_method.refit(batch, number, spectra[number])
                elif count := self._co_add(batch, number, spectra[number], source):
                    notes.extras[number] = {"co_added": count}
        batch.marker_area[:] = 0
        self._run_calibrators(batch, sources, axes_are_given=True)

    def _co_add(self, batch: SpectrumBatch, number: int, spectrum: Spectrum, source: _Source) -> int:
        """Give a weak trace the axis of its sum with those before it. Returns their count if that is sure, else 0."""
        polarity = number % 2
        if spectrum.trace is None or batch.spectra[number]["status"] == CALIBRATED:
            source.co_added[polarity] = None
            return 0
        summed = source.co_added[polarity] = co_adding.added(source.co_added[polarity], spectrum.trace)
        spectrum = co_adding.with_trace(spectrum, summed.total)
        calibrator = self._calibrators[polarity]
        is_sure = co_adding.take_axis_of_sum(batch, number, spectrum, self._traces, calibrator, source.prior(polarity))
        return summed.traces if is_sure else 0
