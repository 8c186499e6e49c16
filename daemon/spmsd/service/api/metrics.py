"""Prometheus metrics, read from the daemon when they are scraped."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from spmsd.monitor.alerts import ALERT_NAMES
from spmsd.service.counters import LATENCY_BOUNDS_S, Counters
from spmsd_client.wire import POLARITIES

_COUNTERS = {
    "received": "Valid particles taken in, without repeats.",
    "published": "Particles published.",
    "lost": "Particles that were sent and could not be had.",
    "late": "Particles that filled a gap.",
    "repeated": "Particles that came a second time and were left out.",
}
_BY_POLARITY = {
    "shift_ppm": ("mass_shift_ppm", "How much too high the coarse axis reads at m/z 100."),
    "drift_ppm": ("mass_drift_ppm", "How far the mass scale has moved from its baseline."),
    "calibrated_share": ("calibrated_ratio", "Share of recent spectra with peaks that calibrate."),
    "signal_share": ("signal_ratio", "Recent signal over its baseline."),
    "resolution_share": ("resolution_ratio", "Recent resolution over its baseline."),
}
_BY_SOURCE = {
    "last_particle_time": ("last_particle_timestamp_seconds", "The Unix time of the newest particle."),
    "hit_rate": ("hit_ratio", "Share of the recent sized particles that gave a spectrum."),
    "baseline_hit_rate": ("baseline_hit_ratio", "The hit rate in the baseline."),
}
Status = dict[str, Any]


class Metrics(Collector):
    def __init__(self, status: Callable[[], dict[str, Any]], counters: Counters) -> None:
        self._status = status
        self._counters = counters
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield from _totals(status)
        yield from _state_of_daemon(status)
        yield from _state_of_sources(status)
        bounds = [*map(str, LATENCY_BOUNDS_S), "+Inf"]
        buckets = list(zip(bounds, self._counters.latency_counts.cumsum().tolist(), strict=True))
        sum_s = self._counters.latency_sum_s
        yield HistogramMetricFamily("spmsd_latency_seconds", "From arrival to publication.", buckets, sum_s)


def _totals(status: Status) -> Iterator[Metric]:
    for name, help_text in _COUNTERS.items():
        yield Counter(f"spmsd_particles_{name}", help_text, status["counters"][name])
    unstored = status["totals"]["unstored"]
    yield Counter("spmsd_particles_unstored", "Particles published that a full disk kept out of the journal.", unstored)
    yield Counter("spmsd_misses", "Particles that were sized but gave no spectrum.", status["misses"])
    yield Counter("spmsd_worker_restarts", "Workers that died or hung.", status["workers"]["restarts"])
    yield _family(Counter, "messages_rejected", "Bad messages.", ["reason"], status["rejected"].items())
    spectra = ((p, name, count) for p, counts in status["spectra"].items() for name, count in counts.items())
    yield _family(Counter, "spectra", "Spectra by outcome.", ["polarity", "status"], spectra)
    yield _family(Counter, "marker_particles", "Particles with each marker ion.", ["marker"], status["markers"].items())
    yield _family(Counter, "type_particles", "Particles of each type.", ["type"], status["types"].items())


def _state_of_daemon(status: Status) -> Iterator[Metric]:
    counters = status["counters"]
    yield Gauge("spmsd_particles_waiting", "Particles taken in and not yet published.", counters["waiting"])
    yield Gauge("spmsd_particles_missing", "Particles in gaps that may yet be filled.", counters["missing"])
    yield Gauge("spmsd_queue_fill_ratio", "How full the queue is. At 1 the inputs are not read.", status["queue_fill"])
    yield Gauge("spmsd_workers_warm", "Workers that can take particles.", status["workers"]["warm"])
    yield Gauge("spmsd_journal_size_bytes", "Room that the journal's content takes.", status["journal"]["size_bytes"])
    yield _family(Gauge, "input_connected", "1 while a sender is connected.", ["input"], status["inputs"].items())
    active = {alert["name"] for alert in status["alerts"]}
    alerts = {name: name in active for name in (*ALERT_NAMES, *status["plumes"], *sorted(active))}
    yield _family(Gauge, "alert_active", "1 while an alert fires for any source.", ["alert"], alerts.items())
    waiting = sum(address["waiting"] for address in status.get("notify", ()))
    yield Gauge("spmsd_notifications_waiting", "Messages to people that are not sent yet.", waiting)


def _state_of_sources(status: Status) -> Iterator[Metric]:
    sources = status["sources"].items()
    for key, (name, help_text) in _BY_POLARITY.items():
        rows = ((polarity, source, values[polarity][key]) for source, values in sources for polarity in POLARITIES)
        yield _family(Gauge, name, help_text, ["polarity", "source"], rows)
    for key, (name, help_text) in _BY_SOURCE.items():
        yield _family(Gauge, name, help_text, ["source"], ((source, values[key]) for source, values in sources))


def _family(kind: Any, name: str, help_text: str, labels: list[str], rows: Iterable[tuple[Any, ...]]) -> Metric:
    """Each row is the label values and the value. Rows without a value are left out."""
    family: Any = kind(f"spmsd_{name}", help_text, labels=labels)
    for *values, value in rows:
        if value is not None:
            family.add_metric(values, float(value))
    return family  # type: ignore[no-any-return]
