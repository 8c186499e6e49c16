"""The plumes that the settings ask for, looked for in the particles of one source or of files."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, field

from spmsd._support.arrays import Bools
from spmsd.monitor.alerts import SHIP_PLUME, Alert, alert
from spmsd.monitor.clock import ParticleClock, Placed
from spmsd.monitor.plume import MarkedParticle, Plume, marked_particles
from spmsd.monitor.plume_finder import PlumeFinder
from spmsd.monitor.plume_rules import PlumeRule, plume_rules
from spmsd.monitor.settings import AlertSettings
from spmsd.particle import CALIBRATED, ParticleTable

_MOST_SOURCES = 64
_EXHAUST_WORDS = {
    "fresh": " The exhaust is fresh: it has sulfate and little nitrate.",
    "aged": " The exhaust is aged: it has taken up nitrate.",
    "mixed": " The exhaust is partly fresh and partly aged.",
    "unknown": "",
}


class PlumeEvent(NamedTuple):
    record: dict[str, Any]
    alert: Alert


class _Search(Struct):
    where: str
    label: str
    finder: PlumeFinder = field(default_factory=PlumeFinder)


class SourcePlumes(Struct):
    source: str
    searches: dict[str, _Search] = {}

    def adopt(self, rule: PlumeRule, finder: PlumeFinder) -> None:
        self.searches[rule.name] = _Search(rule.where, rule.label, finder)

    def background_fraction(self, name: str) -> float:
        return self.searches[name].finder.background_fraction if name in self.searches else 0.0

    def add(
        self,
        table: ParticleTable,
        placed: Placed,
        clock: ParticleClock,
        rules: Sequence[PlumeRule],
        settings: AlertSettings,
    ) -> Iterator[PlumeEvent]:
        good = table.spectra["status"] == CALIBRATED
        for rule in rules:
            if rule.name not in self.searches:
                self.adopt(rule, PlumeFinder())
            marked: Bools = rule.selector(table)
            rows = np.flatnonzero(placed.is_present & good[:, rule.polarities].any(axis=1))
            columns = (rows, table.particles["seq"][rows], placed.seconds[rows], marked[rows])
            particles = zip(*(column.tolist() for column in columns), strict=True)
            at_rows = partial(_marked_particles_at, table)
            for row, plume in self.searches[rule.name].finder.add(particles, at_rows, settings):
                record = self._record(rule.name, plume, clock)
                time = clock.unix(float(placed.seconds[row]))
                seq = int(table.particles["seq"][row])
                message = _message(rule, record)
                yield PlumeEvent(record, alert(rule.name, plume.end_s is None, self.source, time, seq, message))

    def keep_only(self, rules: Sequence[PlumeRule], clock: ParticleClock) -> Iterator[PlumeEvent]:
        """A search whose rule is gone or changed ends, and so does its plume."""
        wanted = {rule.name: rule.where for rule in rules}
        for name in [name for name, search in self.searches.items() if wanted.get(name) != search.where]:
            if plume := self.searches[name].finder.plume:
                plume.end_s = clock.now_s
                ended = alert(name, False, self.source, clock.unix(clock.now_s), None, "The plume's rule was changed.")
                yield PlumeEvent(self._record(name, plume, clock), ended)
            del self.searches[name]

    def passing(self, clock: ParticleClock) -> list[dict[str, Any]]:
        plumes = {name: search.finder.plume for name, search in self.searches.items()}
        return [self._record(name, plume, clock) for name, plume in plumes.items() if plume]

    def _record(self, name: str, plume: Plume, clock: ParticleClock) -> dict[str, Any]:
        """The event as it is published and stored."""
        prefix = "" if name == SHIP_PLUME else f"{name}:"
        return {
            "v": 1,
            "source": self.source,
            "name": name,
            "where": self.searches[name].where,
            "marker": self.searches[name].label,
            "id": f"{prefix}{plume.first_seq}@{plume.start_s:.3f}",
            "start": clock.unix(plume.start_s),
            "end": None if plume.end_s is None else clock.unix(plume.end_s),
            "particles": plume.particles,
            "marked": plume.marked,
            "peak_fraction": plume.peak_fraction,
            "background_fraction": plume.background_fraction,
            **plume.contents(),
        }


class PlumeSearch:
    """The daemon's search for plumes, without its windows, for particles from files."""

    def __init__(self, settings: AlertSettings) -> None:
        self._settings = settings
        self._rules = plume_rules(settings, [settings.plume_marker])
        self._sources: dict[str, tuple[ParticleClock, SourcePlumes]] = {}

    def add(self, table: ParticleTable) -> list[dict[str, Any]]:
        """Each plume's record, when it starts and again when it ends."""
        records = []
        sources = dict.fromkeys(table.sources)
        for source in sources:
            if source not in self._sources and len(self._sources) >= _MOST_SOURCES:
                continue
            clock, plumes = self._sources.setdefault(source, (ParticleClock(), SourcePlumes(source)))
            own = table if len(sources) == 1 else table.select(np.array([name == source for name in table.sources]))
            placed = clock.place(own.particles["time"], np.zeros(len(own), bool), None, final=True)
            records += [event.record for event in plumes.add(own, placed, clock, self._rules, self._settings)]
        return records

    def passing(self) -> list[dict[str, Any]]:
        return [record for clock, plumes in self._sources.values() for record in plumes.passing(clock)]


def _marked_particles_at(table: ParticleTable, rows: list[int]) -> list[MarkedParticle]:
    return marked_particles(table.take(np.array(rows))) if rows else []


def _message(rule: PlumeRule, record: dict[str, Any]) -> str:
    is_ship = rule.name == SHIP_PLUME
    if record["end"] is None:
        return (
            f"{'A plume from a ship' if is_ship else f'A plume of {rule.label}'}: {record['marked']} of the last "
            f"{record['particles']} particles {rule.predicate} ({record['peak_fraction']:.0%}), against "
            f"{record['background_fraction']:.1%} in the background. "
            f"Check the wind{' and the ship traffic' if is_ship else ''}."
        )
    median_nm = record["sizes"]["median_nm"]
    return (
        f"The plume has passed. It lasted {record['end'] - record['start']:,.0f} s, with {record['marked']:,} "
        f"{rule.label} particles and {record['peak_fraction']:.0%} at its peak."
        + (f" Their median size is {median_nm:,.0f} nm." if median_nm else "")
        + (_EXHAUST_WORDS[record["exhaust"]["verdict"]] if is_ship else "")
    )
