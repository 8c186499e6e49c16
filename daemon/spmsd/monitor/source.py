"""Everything that is watched about one source."""

from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from spmsd._support.arrays import Array, Bools, Floats
from spmsd.monitor import grid
from spmsd.monitor.alerts import Alert, alert
from spmsd.monitor.clock import ParticleClock
from spmsd.monitor.health import Health
from spmsd.monitor.plumes import Peaks, Plume, PlumeFinder
from spmsd.monitor.rolling import GROUPS, Rolling
from spmsd.monitor.series import Series
from spmsd.monitor.settings import AlertSettings, WindowSettings
from spmsd.particle import CALIBRATED, ParticleTable
from spmsd_client.wire import POLARITIES

# Plotted beside the plume marker, as the ion that is mistaken for it.
COMPANION_MARKER = "C4H3+"
CLOSE_UP_MZ, _CLOSE_UP_PEAKS = 51.0, 3000
_NEGATIVE_CELLS = 2**24


@dataclass
class Findings:
    alerts: list[Alert] = field(default_factory=list)
    plumes: list[dict[str, Any]] = field(default_factory=list)  # each when it starts, and again when it ends


class SourceMonitor:
    def __init__(self, name: str, windows: WindowSettings, max_mz: float, judged: bool = True) -> None:
        """A monitor that is not `judged` raises no alerts."""
        self.name, self._judged = name, judged
        self.clock, self.health, self.plume_finder = ParticleClock(), Health(), PlumeFinder()
        self.rolling, self.series = Rolling(windows.lengths_s, max_mz), Series()
        self.close_up = np.zeros((0, 3), np.float32)  # raw m/z, calibrated m/z and area of the latest peaks there
        self._waiting: tuple[ParticleTable, Bools] | None = None

    def add(
        self, table: ParticleTable, late: Bools, slots: dict[str, int], settings: AlertSettings, found: Findings
    ) -> None:
        if self._waiting:
            table, late = ParticleTable.concatenate([self._waiting[0], table]), np.concatenate([self._waiting[1], late])
        seconds, self._waiting = self.clock.place(table.particles["time"], late), None
        if len(seconds) < len(table):
            placed = np.arange(len(table)) < len(seconds)
            self._waiting = table.select(~placed), late[~placed]
            table, late = table.select(placed), late[placed]
        if len(table):
            self._take(table, late, seconds, slots, settings, found)

    def settle(self, slots: dict[str, int], settings: AlertSettings, found: Findings) -> None:
        """Count any particles whose timestamps still wait to be believed."""
        if self._waiting:
            (table, late), self._waiting = self._waiting, None
            self._take(table, late, self.clock.place(table.particles["time"], late, final=True), slots, settings, found)

    def dump(self) -> dict[str, Any]:
        return {
            "state": msgspec.msgpack.encode((self.clock, self.health, self.plume_finder)),
            "rolling": self.rolling.dump(),
            "close_up": self.close_up.ravel(),
            "series": [self.series.last_step, self.series.sums.flatten()],
        }

    def restore(self, dumped: dict[str, Any]) -> None:
        state = msgspec.msgpack.decode(dumped["state"], type=tuple[ParticleClock, Health, PlumeFinder])
        self.clock, self.health, self.plume_finder = state
        self.rolling.restore(dumped["rolling"], self.clock.now_s)
        self.series.last_step, self.series.sums.ravel()[:] = dumped["series"]
        self.close_up = dumped["close_up"].reshape(-1, 3)

    def describe(self, plume: Plume, marker: str) -> dict[str, Any]:
        """The event as it is published and stored. Its spectrum is the mean of the marked particles."""
        cells = np.array(sorted(plume.spectrum), np.int64)
        intensity = np.array([plume.spectrum[cell] for cell in cells.tolist()]) / max(plume.spectrum_particles, 1)
        sides = (cells < _NEGATIVE_CELLS, cells >= _NEGATIVE_CELLS)
        return {
            "v": 1,
            "source": self.name,
            "marker": marker,
            "id": f"{plume.first_seq}@{plume.start_s:.3f}",
            "start": self.clock.unix(plume.start_s),
            "end": None if plume.end_s is None else self.clock.unix(plume.end_s),
            "particles": plume.particles,
            "marked": plume.marked,
            "peak_fraction": plume.peak_fraction,
            "background_fraction": plume.background_fraction,
            "spectrum": {
                polarity: {
                    "mz": grid.mz_of(cells[side] % _NEGATIVE_CELLS).tolist(),
                    "intensity": intensity[side].tolist(),
                }
                for polarity, side in zip(POLARITIES, sides, strict=True)
            },
        }

    def _take(
        self,
        table: ParticleTable,
        late: Bools,
        seconds: Floats,
        slots: dict[str, int],
        settings: AlertSettings,
        found: Findings,
    ) -> None:
        groups = np.zeros((len(table), GROUPS + 1), bool)
        groups[:, 0] = True
        # A marker without a slot goes to the spare column.
        groups[:, [slots.get(name, GROUPS) for name in table.marker_names]] = table.marker_area > 0
        groups[:, GROUPS] = False
        followed = groups[:, [slots.get(name, GROUPS) for name in (settings.plume_marker, COMPANION_MARKER)]]
        self.rolling.add(table, groups[:, :GROUPS], seconds, self.clock.now_s)
        self.series.add(table, followed, seconds, self.clock.now_s)
        self._add_close_up(table)
        if not self._judged:
            return

        def note(row: int, name: str, firing: bool, message: str) -> None:
            seq = int(table.particles["seq"][row])
            found.alerts.append(alert(name, firing, self.name, self.clock.unix(float(seconds[row])), seq, message))

        # Particles that fill an old gap say nothing of the present.
        live = np.flatnonzero(~late)
        if len(live):
            for row, name, firing, message in self.health.add(table.select(~late) if late.any() else table, settings):
                note(live[row], name, firing, message)
        for row, plume in self._plumes(table, live, seconds, followed[:, 0], settings):
            found.plumes.append(self.describe(plume, settings.plume_marker))
            note(row, "ship_plume", plume.end_s is None, _plume_message(plume, settings.plume_marker))

    def _add_close_up(self, table: ParticleTable) -> None:
        near = np.flatnonzero(np.abs(table.peaks["mz"] - CLOSE_UP_MZ) < 0.5)
        spectrum = table.spectrum_of_peak[near]
        near = near[(spectrum & 1 == 0) & (table.spectra["status"].ravel()[spectrum] == CALIBRATED)]
        if len(near):
            rows = np.column_stack([table.raw_mz(near), table.peaks["mz"][near], table.peaks["area"][near]])
            self.close_up = np.concatenate([self.close_up, rows], dtype=np.float32)[-_CLOSE_UP_PEAKS:]

    def _plumes(
        self, table: ParticleTable, live: Array, seconds: Floats, marked: Bools, settings: AlertSettings
    ) -> Any:
        good = table.spectra["status"] == CALIBRATED
        rows = live[good[live, int(settings.plume_marker.endswith("-"))]]
        spectrum, first_peak = table.spectrum_of_peak, table.spectra["peak_count"].sum(axis=1).cumsum()

        def peaks_of(row: int) -> Peaks:
            span = slice(first_peak[row - 1] if row else 0, first_peak[row])
            peaks = table.peaks[span]
            kept = good.ravel()[spectrum[span]] & (peaks["area"] > 0)
            cells = grid.bin_of(peaks["mz"][kept]) + _NEGATIVE_CELLS * (spectrum[span][kept] & 1)
            return cells[:500].tolist(), peaks["area"][kept][:500].tolist()

        columns = (rows, table.particles["seq"][rows], seconds[rows], marked[rows])
        return self.plume_finder.add(zip(*(column.tolist() for column in columns), strict=True), peaks_of, settings)


def _plume_message(plume: Plume, marker: str) -> str:
    if plume.end_s is None:
        return (
            f"A ship's plume: {plume.marked} of the last {plume.particles} particles carry {marker} "
            f"({plume.peak_fraction:.0%}), against {plume.background_fraction:.1%} in the background. "
            "Check the wind and the ship traffic."
        )
    return (
        f"The plume has passed. It lasted {plume.end_s - plume.start_s:,.0f} s, with {plume.marked:,} {marker} "
        f"particles and {plume.peak_fraction:.0%} at its peak."
    )
